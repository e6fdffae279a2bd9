export * from "./directory/exports.ts";
export * from "./relay/exports.ts";
export { TidelogTopic } from "./topic/object.ts";
