import { createWorker } from "./entry.ts";

export * from "./objects.ts";

export default createWorker({ demo: true });
