export { default, TidelogTopic } from "./release-exports-worker.ts";
