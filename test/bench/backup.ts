// `tidelog backup` and `tidelog restore`, beside a replay and appends of the same events.

import { mkdtemp, rm, stat } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { COMMANDS } from "../../src/node/cli/commands.ts";
import { runCommand } from "../../src/node/cli/run.ts";
import { startTidelog } from "./contenders/tidelog.ts";
import { filled, replay, scaled, seconds, significant, target } from "./measure.ts";

export async function run() {
  // As for every contender, the local server is not to gzip its answers.
  const { fetch } = globalThis;
  globalThis.fetch = (url, init) =>
    fetch(url, { ...init, headers: { ...init?.headers, "accept-encoding": "identity" } });
  const tidelog = await startTidelog();
  const folder = await mkdtemp(join(tmpdir(), "tidelog-bench-"));
  async function command(name, ...args) {
    const all = [...args, "--quiet", "--url", tidelog.server.url, "--token", tidelog.token];
    if (await runCommand(name, COMMANDS[name], all, new AbortController().signal)) throw new Error(`${name} failed`);
  }
  async function measure(count) {
    let topic = "";
    const appends = await seconds(async () => {
      topic = await filled(tidelog, count);
    });
    const [file, copy] = [join(folder, topic), tidelog.topic()];
    const backup = await seconds(() => command("backup", topic, file));
    const restore = await seconds(() => command("restore", copy, file));
    const times = { appends, replay: await replay(tidelog, copy, count), backup, restore };
    const rates = Object.entries(times).map(([name, time]) => [`${name}/s`, significant(count / time)]);
    return { ...Object.fromEntries(rates), "file MB": significant((await stat(file)).size / 1e6) };
  }
  try {
    const [few, many] = [scaled(100_000), scaled(1_000_000)];
    await measure(scaled(20_000));
    const table = { [few]: await measure(few), [many]: await measure(many) };
    console.table(table);
    const [small, large] = [table[few], table[many]];
    target("backup, as a share of a replay's rate", large["backup/s"] / large["replay/s"], { least: 0.5 });
    target("restore, as a share of the rate of appends", large["restore/s"] / large["appends/s"], { least: 0.5 });
    for (const name of ["backup", "restore"]) {
      target(`${name} of ten times the events, times as long`, (10 * small[`${name}/s`]) / large[`${name}/s`], {
        most: 10,
      });
    }
    return table;
  } finally {
    await Promise.all([tidelog.stop(), rm(folder, { recursive: true })]);
  }
}
