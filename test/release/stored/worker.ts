export { TidelogDirectory } from "../../../worker/entry.ts";
export { default, TidelogSaga, TidelogTopic } from "../../sagas/worker.ts";
