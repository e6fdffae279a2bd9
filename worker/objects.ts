export { TidelogDirectory } from "./directory-object.ts";
export { TidelogRelay } from "./relay-object.ts";
export { TidelogTopic } from "./topic-object.ts";
