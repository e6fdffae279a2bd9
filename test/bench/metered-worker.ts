// The Worker as shipped, with a count of all that Cloudflare would bill. Locally, all objects share one isolate.
import shipped, * as objects from "../../worker/index.ts";

const zero = () => ({ rowsWritten: 0, rowsRead: 0, workerRequests: 0, objectRequests: 0, socketMessages: 0 });
let counts = zero();
let cursors = [];

function meterStorage({ storage }) {
  const exec = storage.sql.exec.bind(storage.sql);
  storage.sql.exec = (...query) => cursors[cursors.push(exec(...query)) - 1];
  for (const name of ["setAlarm", "deleteAlarm", "put", "delete"]) {
    const original = storage[name].bind(storage);
    storage[name] = (...args) => {
      counts.rowsWritten++;
      return original(...args);
    };
  }
}

function metered(Base) {
  class Metered extends Base {
    constructor(ctx, env) {
      meterStorage(ctx);
      super(ctx, env);
    }
  }
  // Every method of an object's class is a way in from outside.
  for (let from = Base.prototype; from.constructor.name !== "DurableObject"; from = Object.getPrototypeOf(from)) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(from))) {
      if (name === "constructor" || typeof value !== "function" || Object.hasOwn(Metered.prototype, name)) continue;
      Metered.prototype[name] = function (...args) {
        counts[name.startsWith("webSocket") ? "socketMessages" : "objectRequests"]++;
        return value.apply(this, args);
      };
    }
  }
  return Metered;
}

export const TidelogTopic = metered(objects.TidelogTopic);
export const TidelogRelay = metered(objects.TidelogRelay);
export const TidelogDirectory = metered(objects.TidelogDirectory);

export default {
  fetch(request, env, ctx) {
    if (new URL(request.url).pathname !== "/counts") {
      counts.workerRequests++;
      return shipped.fetch(request, env, ctx);
    }
    const taken = counts;
    for (const { rowsRead, rowsWritten } of cursors) {
      taken.rowsRead += rowsRead;
      taken.rowsWritten += rowsWritten;
    }
    [counts, cursors] = [zero(), []];
    return Response.json(taken);
  },
};
