export { refuseIfRevoked } from "../revocation/index.ts";
