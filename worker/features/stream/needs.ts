// An erasure reaches the forks of its topic, and a revoked subject cannot fork it.

export { eraseInherited } from "../erasure/index.ts";
export { refuseIfRevoked } from "../revocation/index.ts";
