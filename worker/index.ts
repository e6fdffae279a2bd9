import { createWorker } from "./create-worker.ts";

export * from "./objects.ts";

export default createWorker({ demo: true });
