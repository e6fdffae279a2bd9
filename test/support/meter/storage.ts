import { countRows, readings } from "./readings.ts";

/** Counts a row as it is handed out. */
function weigh(row) {
  for (const value of Object.values(row)) readings.charsRead += value?.length ?? value?.byteLength ?? 0;
  return row;
}

function* weighEach(rows) {
  for (const row of rows) yield weigh(row);
}

function meterCursor(cursor, object) {
  // A cursor is not held across `await`, so by then its counts are final.
  queueMicrotask(() => {
    readings.bill.rowsRead += cursor.rowsRead;
    countRows(object, cursor.rowsWritten);
  });
  const rows = weighEach(cursor);
  const weighed = {
    [Symbol.iterator]: () => rows,
    next: () => rows.next(),
    toArray: () => cursor.toArray().map(weigh),
    one: () => weigh(cursor.one()),
    raw: () => weighEach(cursor.raw()),
  };
  return new Proxy(cursor, { get: (_, name) => weighed[name] ?? cursor[name] });
}

/** Counts all that the object of this name reads and writes from now on. */
export function meterStorage(storage, object) {
  const exec = storage.sql.exec.bind(storage.sql);
  // Miniflare stores an object's name at each wake, and production does not.
  storage.sql.exec = (...query) =>
    query[0].includes("__miniflare") ? exec(...query) : meterCursor(exec(...query), object);
  for (const name of ["setAlarm", "deleteAlarm", "put", "delete"]) {
    const original = storage[name].bind(storage);
    storage[name] = (...args) => {
      countRows(object, 1);
      return original(...args);
    };
  }
}
