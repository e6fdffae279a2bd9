// Backups to R2, on a cron trigger.

import { expect, test } from "vitest";
import { startServer } from "../../src/testing/server.ts";
import { checkBackups } from "../../worker/scale/backups/options.ts";
import { commandLine } from "../cli/run.ts";
import { httpTopic } from "../support/http.ts";
import { dataOf, expectProblem, numbered } from "../worker/serve.ts";

const worker = `${import.meta.dirname}/stored-worker.ts`;
const { server, run, json } = await commandLine({ worker, miniflare: { r2Buckets: ["TIDELOG_BACKUPS"] } });
const bucket = () => server.miniflare.getR2Bucket("TIDELOG_BACKUPS");
const trigger = async (on = server) =>
  (await (await on.miniflare.getWorker()).scheduled({ cron: "0 3 * * *" })).outcome;
const listed = (topic) => topic.ok("GET", "/stored-backups");
const pagesOf = async ({ name }) =>
  (await (await bucket()).list({ prefix: `pages/${encodeURIComponent(name)}/` })).objects;
const sizeOf = (objects) => objects.reduce((sum, { size }) => sum + size, 0);

/** Fires the trigger, and waits until each of `topics` has a new backup. */
async function backUp(topics, meanwhile = () => {}) {
  const known = async () => (await (await fetch(`${server.url}/v1/topics`)).json()).topics.map(({ name }) => name);
  await expect.poll(known).toEqual(expect.arrayContaining(topics.map(({ name }) => name)));
  const since = new Date().toISOString();
  expect(await trigger()).toBe("ok");
  await meanwhile();
  const isStored = ({ backups, running }) => !running && backups.at(-1)?.takenAt >= since;
  for (const topic of topics) await expect.poll(async () => isStored(await listed(topic))).toBe(true);
}

test("the chosen topics are stored, and restored from the command line when they exist no more", async () => {
  const [plain, split, other] = ["kept/a/plain", "kept/a/split", "other"].map((name) => httpTopic(server, name));
  await split.configure({ partitions: 3 });
  for (const topic of [other, plain, split])
    await topic.publish(numbered(9).map((each) => ({ ...each, key: `${each.data}` })));
  await backUp([plain, split]);
  expect((await listed(other)).backups).toEqual([]);
  const [first] = await json(["stored-backups", plain.name]);
  await plain.publish(numbered(1));
  await backUp([plain, split]);
  const before = await Promise.all([
    plain.readAll(),
    split
      .readAll()
      .then(dataOf)
      .then((all) => all.sort()),
  ]);
  for (const topic of [plain, split]) await topic.ok("DELETE");

  expect(await json(["restore", "--prefix", "kept/a", "--stored", "latest"])).toMatchObject([
    { events: 10 },
    { events: 9 },
  ]);
  expect([await plain.readAll(), dataOf(await split.readAll()).sort()]).toEqual(before);
  await json(["backup", plain.name, "fetched", "--stored", first.id]);
  expect(await json(["restore", "renamed", "fetched"])).toMatchObject([{ events: 9 }]);

  const [page] = await pagesOf(split);
  await (await bucket()).put(page.key, "{}");
  const { backups } = await listed(split);
  const tries = await Promise.all(backups.map(({ id }) => run(["backup", split.name, id, "--stored", id])));
  expect(tries).toContainEqual(
    expect.objectContaining({ code: 1, err: expect.stringContaining("altered or damaged") }),
  );
  expect(await json(["stored-backups", split.name, "delete", "--yes"])).toEqual([{ deleted: 2 }]);
  expect(await pagesOf(split)).toEqual([]);
  for (const topic of [plain, split]) await topic.ok("DELETE");
});

test("a backup goes on after a crash, the next stores only what has changed, and an erased event leaves with the old ones", async () => {
  const topic = httpTopic(server, "kept/long");
  const filler = "x".repeat(20_000);
  const add = (count) => topic.publish(numbered(count).map((event) => ({ ...event, filler })));
  for (let batch = 0; batch < 6; batch++) await add(150);
  await topic.publish({ type: "secret", key: "ann" });
  await backUp([topic], async () => {
    await expect.poll(async () => (await pagesOf(topic)).length, { interval: 5 }).toBeGreaterThan(1);
    expect((await listed(topic)).backups).toEqual([]);
    await server.restart();
  });
  const first = await pagesOf(topic);
  async function holdsSecret() {
    for (const { key } of await pagesOf(topic)) {
      const { table, rows } = await (await (await bucket()).get(key)).json();
      if (table === "log" && rows.flat().some((cell) => atob(cell?.base64 ?? "").includes("secret"))) return true;
    }
    return false;
  }

  await topic.ok("POST", "/erasures", { key: "ann" });
  await add(10);
  await topic.configure({ retention: { count: 890 } });
  await expect.poll(topic.info).toMatchObject({ events: 890 });
  await backUp([topic]);
  expect(sizeOf(await pagesOf(topic))).toBeLessThan(1.35 * sizeOf(first));
  expect(await holdsSecret()).toBe(true);
  await backUp([topic]);
  expect((await listed(topic)).backups).toHaveLength(2);
  expect(await holdsSecret()).toBe(false);
  expect(await json(["restore", topic.name, "--stored", "latest", "--force"])).toMatchObject([{ events: 890 }]);
  expect(await topic.readAll()).toHaveLength(890);
});

test("a missing bucket and a wrong option are named", async () => {
  await using bare = await startServer({ worker });
  expect(await trigger(bare)).toBe("exception");
  expectProblem(await httpTopic(bare).request("GET", "/stored-backups"), 409, "not_enabled", /TIDELOG_BACKUPS/);
  expect(() => checkBackups({ backups: { keep: 0 } })).toThrow(/keep must be a whole number/);
  expect(() => checkBackups({ backups: { keep: 1, topics: "a" } })).toThrow(/topics must be a list/);
  expect(() => checkBackups({ backups: { keep: 1, every: "1d" } })).toThrow(/no "every"/);
});
