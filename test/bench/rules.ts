// What a synchronous rule costs, on one server.
import { startTidelog } from "./contenders/tidelog.ts";
import { interleaved, pump, replay, scaled, seconds, target } from "./measure.ts";

export async function run() {
  const count = scaled(60_000);
  const tidelog = await startTidelog({ worker: "test/bench/rules-worker.ts" });
  const kinds = ["none", "accept", "schema", "both"].map((name) => ({ name }));
  const table = await interleaved(kinds, async ({ name }) => {
    const topic = `${name}/${tidelog.topic()}`;
    const writer = tidelog.writer(topic);
    const time = await seconds(() => pump(writer, count, 800));
    await writer.close();
    await replay(tidelog, topic, count);
    return { "events/s": count / time };
  });
  await tidelog.stop();
  console.log(`Acknowledged appends under a rule: ${count}, with 800 in flight`);
  console.table(table);
  for (const { name } of kinds.slice(1)) {
    target(`${name} ÷ no rule`, table[name]["events/s"] / table.none["events/s"], { least: 0.5 });
  }
  return table;
}
