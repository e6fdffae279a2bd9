// What the meter has counted. Locally the Worker and all objects share one isolate, and so this module.

const zero = () => ({
  /** What Cloudflare would charge for. */
  bill: { rowsWritten: 0, rowsRead: 0, workerRequests: 0, objectRequests: 0, socketMessages: 0, awakeMs: 0 },
  /** The rows that each object wrote, and the time for which it had a request, a call or a timer pending, by name. */
  rowsOf: {},
  awakeMsOf: {},
  /** The requests and socket messages of each object, by name. A report to the directory may come at any time. */
  requestsTo: {},
  /** The size of the text and bytes that queries gave. */
  charsRead: 0,
  /** The deepest call, and the most calls that were charged to one request. Refused ones count. */
  deepest: 0,
  mostSubrequests: 0,
  /** The names of the objects that called their own stub. */
  selfCallers: [],
});

export let readings = zero();

/** The objects that are awake, by name: what holds each, and since when its time is not in the readings. */
export const awake = new Map();

export function settleAwake(name) {
  const held = awake.get(name);
  const ms = Date.now() - held.since;
  held.since += ms;
  readings.bill.awakeMs += ms;
  readings.awakeMsOf[name] = (readings.awakeMsOf[name] ?? 0) + ms;
}

export function countRows(name, rows) {
  readings.bill.rowsWritten += rows;
  readings.rowsOf[name] = (readings.rowsOf[name] ?? 0) + rows;
}

/** The readings up to now, with the names of the objects that are still `awake`. */
export function currentReadings() {
  for (const name of awake.keys()) settleAwake(name);
  return { ...readings, awake: [...awake.keys()] };
}

/** Gives the readings, and starts again from zero. */
export function takeReadings() {
  const taken = currentReadings();
  readings = zero();
  return taken;
}
