import { createWorker } from "../../worker/entry.ts";
import { consumers } from "./consumers.ts";

export * from "../../worker/objects.ts";

export default createWorker({ consumers });
