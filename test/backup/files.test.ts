import { existsSync } from "node:fs";
import { readdir, readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { numbered } from "../cli/run.ts";
import { httpTopic } from "../support/http.ts";
import { until } from "../support/until.ts";
import { useCommandLine } from "./fixture.ts";

const { server, start, run, json, path, save } = await useCommandLine();
const fails = (code, text) => ({ code, err: expect.stringMatching(text) });
const sizeOf = (name) =>
  stat(path(name)).then(
    ({ size }) => size,
    () => 0,
  );

test("a backup and a restore that are killed both resume, and give the topic as it was at the start", async () => {
  const [source, copy] = [httpTopic(server), httpTopic(server)];
  const filler = "x".repeat(3000);
  for (let from = 0; from < 10_000; from += 1000) {
    await source.publish(numbered(1000, from).map((event) => ({ ...event, subject: "s", data: [event.data, filler] })));
  }
  const backingUp = start(["backup", source.name, "big"]);
  await until(async () => (await sizeOf("big.partial")) > 1_000_000);
  backingUp.child.kill("SIGKILL");
  await backingUp.ended;
  expect(existsSync(path("big"))).toBe(false);
  expect(await run(["restore", copy.name, "big.partial"])).toMatchObject(fails(1, /cut short/));
  await source.publish(numbered(5));
  expect(await json(["backup", source.name, "big", "--resume"])).toMatchObject([{ events: 10_000 }]);

  const restoring = start(["restore", copy.name, "big"]);
  await until(() =>
    server.sql(copy.name, "SELECT 1 FROM log LIMIT 1").then(
      (rows) => rows.length,
      () => 0,
    ),
  );
  restoring.child.kill("SIGKILL");
  await server.restart();
  expect((await copy.request("GET", "/events")).status).toBe(503);
  expect(await json(["restore", copy.name, "big"])).toMatchObject([{ topic: copy.name, events: 10_000 }]);
  const brief = async (topic) => (await topic.readAll()).map(({ offset, id, data }) => `${offset} ${id} ${data?.[0]}`);
  expect(await brief(copy)).toEqual((await brief(source)).slice(0, 10_000));
});

test("a file that is cut, altered, reordered or of another kind changes nothing", async () => {
  const topic = httpTopic(server);
  await topic.publish(numbered(3));
  await json(["backup", topic.name, "small"]);
  await topic.publish(numbered(1));
  const text = await readFile(path("small"), "utf8");
  const lines = text.split(/(?<=\n)/);
  const cases = [
    [lines.slice(0, -1).join(""), /cut short/],
    [text.replace('"events":3', '"events":4'), /altered.*line 2/],
    [lines.toSpliced(2, 1).join(""), /altered.*line 3/],
    [`${text}x`, /after its end/],
    [text.replace('"version":1', '"version":2'), /format 2.*update/],
    ['{"tidelog":"export","version":1}\n', /an export.*tidelog import/],
    ["", /not a backup/],
  ];
  const refusals = cases.map(async ([content], at) =>
    run(["restore", topic.name, await save(`bad-${at}`, content), "--force"]),
  );
  expect(await Promise.all(refusals)).toMatchObject(
    cases.map(([, message]) => ({ err: expect.stringMatching(message) })),
  );
  expect(await run(["restore", topic.name, "small"])).toMatchObject(fails(1, /exists.*--force/));
  expect(await run(["backup", topic.name, "small"])).toMatchObject(fails(2, /exists.*--force/));
  expect(await run(["backup", "nothing", "none"])).toMatchObject(fails(4, /no topic/));
  expect(await topic.readAll()).toHaveLength(4);
  await json(["restore", topic.name, "small", "--force"]);
  expect(await topic.readAll()).toHaveLength(3);
});

test("the topics under a prefix go to a folder and back, all or none", async () => {
  const topics = ["team/a", "team/A", "team/ü: b"].map((name) => httpTopic(server, name));
  await topics[2].configure({ partitions: 2 });
  for (const [at, topic] of [...topics, httpTopic(server, "teams")].entries()) await topic.publish(numbered(at + 1));
  await expect
    .poll(async () => (await (await fetch(`${server.url}/v1/topics?prefix=team`)).json()).topics)
    .toHaveLength(4);
  expect(await json(["backup", "--prefix", "team/", "folder"])).toHaveLength(3);
  expect(await readdir(path("folder"))).toHaveLength(3);
  for (const topic of topics.slice(0, 2)) await topic.ok("DELETE");
  expect(await run(["restore", "--prefix", "", "folder"])).toMatchObject(fails(1, /ü: b" exists/));
  expect((await topics[0].request("GET")).status).toBe(404);
  expect(await json(["restore", "--prefix", "team/a", "folder"])).toMatchObject([{ topic: "team/a" }]);
  expect(await json(["restore", "--prefix", "team/", "folder", "--force", "--resume"])).toHaveLength(2);
  expect(await Promise.all(topics.map(async (topic) => (await topic.readAll()).length))).toEqual([1, 2, 3]);
});

test("the first format of a backup file is restored", async () => {
  const file = join(import.meta.dirname, "../fixtures/backup-1.ndjson");
  const topic = httpTopic(server);
  await json(["restore", topic.name, file]);
  expect(await topic.ok("GET", "/history?key=ann&snapshot=balance")).toMatchObject({ snapshot: { state: 1200 } });
  expect(await topic.ok("GET", "/groups/audit")).toMatchObject({ lag: 3 });
});
