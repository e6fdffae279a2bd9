import * as tidelog from "../../../worker/entry.ts";
import { createApp } from "./app.ts";

// All the classes that the release had, and no later one.
export { TidelogDirectory, TidelogRelay, TidelogSaga, TidelogTopic } from "../../../worker/entry.ts";

export default createApp(tidelog);
