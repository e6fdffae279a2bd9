import shipped, * as objects from "../../../worker/index.ts";
import { meterObject, meterWorker } from "./wrap.ts";

export const TidelogTopic = meterObject(objects.TidelogTopic);
export const TidelogRelay = meterObject(objects.TidelogRelay);
export const TidelogDirectory = meterObject(objects.TidelogDirectory);

export default meterWorker(shipped);
