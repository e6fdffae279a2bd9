import type { Feature } from "../../contract/index.ts";
import { GLOBAL_OPERATIONS, GLOBAL_ROUTES } from "./global.ts";
import { checkCaller, deleteOnTopic, listOnTopic, revocationHooks, revokeOnTopic } from "./on-topic.ts";

export { openGlobalRevocations, revokeGlobally } from "./global.ts";
export { refuseIfRevoked, revokeOn } from "./on-topic.ts";

/** Keeps the lists of subjects whose access has been ended. The kernel and the sockets hold callers to them. */
export const revocation: Feature = {
  operations: [revokeOnTopic, listOnTopic, deleteOnTopic, checkCaller, ...GLOBAL_OPERATIONS],
  routes: GLOBAL_ROUTES,
  hooks: revocationHooks,
};
