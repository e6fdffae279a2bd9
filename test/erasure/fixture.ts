import { fileURLToPath } from "node:url";
import { workflows } from "../sagas/workflow.ts";
import { useTopics } from "../scaling/fixture.ts";
import { MARKER } from "./marker.ts";

const worker = fileURLToPath(new URL("worker.ts", import.meta.url));

export const useErasure = (vars = {}) => useTopics({ worker, vars, miniflare: { workflows } });

/** The tables of a topic, and of its partitions, that have the marker in any column. Shadow tables count too. */
export async function tablesWithMarker(server, name) {
  const objects = [name, ...(name.startsWith("partitioned/") ? [0, 1, 2, 3].map((at) => `${name}*${at}`) : [])];
  const found = new Set();
  for (const object of objects) {
    const tables = "SELECT name FROM sqlite_master WHERE type = 'table' AND substr(name, 1, 1) != '_'";
    for (const { name: table } of await server.sql(object, tables)) {
      const columns = await server.sql(object, "SELECT name FROM pragma_table_info(?)", table);
      const tests = columns.map((column) => `instr(CAST("${column.name}" AS BLOB), CAST('${MARKER}' AS BLOB))`);
      const rows = await server.sql(object, `SELECT 1 FROM "${table}" WHERE ${tests.join(" OR ")} LIMIT 1`);
      if (rows.length > 0) found.add(table);
    }
  }
  return [...found].sort();
}
