import { readings } from "./readings.ts";

/** Counts a row as it is handed out. */
function weigh(row) {
  for (const value of Object.values(row)) readings.charsRead += value?.length ?? value?.byteLength ?? 0;
  return row;
}

function* weighEach(rows) {
  for (const row of rows) yield weigh(row);
}

function meterCursor(cursor) {
  // A cursor is not held across `await`, so by then its counts are final.
  queueMicrotask(() => {
    readings.bill.rowsRead += cursor.rowsRead;
    readings.bill.rowsWritten += cursor.rowsWritten;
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

/** Counts all that an object reads and writes from now on. */
export function meterStorage(storage) {
  const exec = storage.sql.exec.bind(storage.sql);
  storage.sql.exec = (...query) => meterCursor(exec(...query));
  for (const name of ["setAlarm", "deleteAlarm", "put", "delete"]) {
    const original = storage[name].bind(storage);
    storage[name] = (...args) => {
      readings.bill.rowsWritten++;
      return original(...args);
    };
  }
}
