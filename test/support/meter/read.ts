// A test's side of the meter. See `wrap.ts`.
import { inspect } from "../inspector.ts";
import { until } from "../until.ts";

/** The Worker as shipped, under the meter. */
export const METERED_WORKER = `${import.meta.dirname}/shipped-worker.ts`;

/** The readings since they were last taken. */
export const peekAtReadings = async (server) => (await fetch(`${server.url}/meter`)).json();

/** The same, and the meter starts again from zero. */
export const takeReadings = async (server) => (await fetch(`${server.url}/meter`, { method: "POST" })).json();

/** The readings for `work` alone. */
export async function measure(server, work) {
  await takeReadings(server);
  await work();
  return takeReadings(server);
}

/** The same, with all that follows from `work` until no object has a request, a call or a timer pending. */
export async function measureUntilAsleep(server, work) {
  const asleep = () => until(async () => (await peekAtReadings(server)).awake.length === 0);
  await asleep();
  return measure(server, async () => {
    await work();
    await asleep();
  });
}

/** What the isolate holds after a collection, in MB. Start the server with `inspectorPort: 0`. */
export async function heapAfterCollection(server) {
  using inspector = await inspect(server);
  return await inspector.heap({ collect: true });
}
