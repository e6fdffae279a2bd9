// What the meter has counted. Locally the Worker and all objects share one isolate, and so this module.

const zero = () => ({
  /** What Cloudflare would charge for. */
  bill: { rowsWritten: 0, rowsRead: 0, workerRequests: 0, objectRequests: 0, socketMessages: 0 },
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

/** Gives the readings, and starts again from zero. */
export function takeReadings() {
  const taken = readings;
  readings = zero();
  return taken;
}
