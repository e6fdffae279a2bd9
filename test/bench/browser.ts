// The client in Chromium, with IndexedDB on disk.
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { launchProfile } from "../support/browser.ts";
import { startSite } from "../support/page.ts";
import { startTidelog } from "./contenders/tidelog.ts";
import { filled, interleaved, order, replay, scaled, significant, target } from "./measure.ts";

export async function inChromium(work) {
  const folder = await mkdtemp(join(tmpdir(), "tidelog-bench-"));
  const tidelog = await startTidelog();
  const profile = await launchProfile(folder);
  try {
    const { url } = tidelog.server;
    await using site = await startSite('export * as bench from "./test/bench/browser-page.ts";');
    const page = await site.open(profile);
    const access = { url, token: tidelog.token };
    const call = (name, input) =>
      page.evaluate(([one, given]) => Tidelog.bench[one](given), [name, { access, ...input }]);
    return await work(tidelog, call, page);
  } finally {
    await profile.close();
    await tidelog.stop();
    await rm(folder, { recursive: true });
  }
}

export const run = () =>
  inChromium(async (tidelog, call) => {
    const count = scaled(100_000);
    const topic = await filled(tidelog, count);
    const rate = async (name, store) => count / (await call(name, { store, topic, count }));
    const reading = await interleaved([{ name: "IndexedDB" }, { name: "memory" }], async ({ name }) => ({
      "subscription events/s": await rate("subscription", name),
      "projection events/s": await rate("projection", name),
    }));
    console.table(reading);
    for (const [figure, value] of Object.entries(reading.IndexedDB)) {
      target(`${figure}, IndexedDB ÷ memory`, value / reading.memory[figure], { least: 0.5 });
    }

    const writing = await interleaved([{ name: "enqueue" }, { name: "rawIdb" }], async ({ name }) => {
      const input = { topic: tidelog.topic(), count: scaled(10_000), sample: order(0) };
      const ms = 1000 * (await call(name, input));
      if (name === "enqueue") await replay(tidelog, input.topic, input.count);
      return { ms };
    });
    console.table(writing);
    target("10,000 enqueue calls ÷ one idb transaction", writing.enqueue.ms / writing.rawIdb.ms, { most: 2 });
    return { reading, writing };
  });

export const slowListener = () =>
  inChromium(async (tidelog, call, page) => {
    const count = scaled(1_000_000);
    const topic = await filled(tidelog, count);
    const devtools = await page.context().newCDPSession(page);
    const heap = [];
    await page.exposeFunction("sampleHeap", async () => {
      await devtools.send("HeapProfiler.collectGarbage");
      heap.push(significant((await devtools.send("Runtime.getHeapUsage")).usedSize / 1e6));
    });
    const time = await call("slowReplay", { topic, count });
    console.log(
      `${count} events in ${significant(time)} s. The page's live heap in MB at each tenth: ${heap.join(" ")}`,
    );
    target("heap, largest ÷ first", Math.max(...heap) / heap[0], { most: 1.5 });
    return { time, heap };
  });
