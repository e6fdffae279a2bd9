// Stores something of every kind that lasts.
import { expect } from "vitest";
import { aggregate } from "../../../src/index.ts";
import { httpTopic } from "../../support/http.ts";

export const note = (id, title) => ({ type: "note.added", id, partitionkey: "notes", data: { title } });
export const EXACT = '{"title":"Crème brûlée","big":9223372036854775807,"long":0.10000000000000000001}';
export const COUNT = { name: "count", initial: 0, reduce: (count) => count + 1, snapshotEvery: 2 };

async function fillJobs(server) {
  const jobs = httpTopic(server, "jobs/all");
  await jobs.configure({ keyed: true, search: { fields: ["title"] }, deduplicationWindow: "36500d" });
  await jobs.ok("PUT", "/schemas/note.added", { schema: { properties: { title: { type: "string" } } } });
  await jobs.publish(`{"type":"note.added","id":"first","partitionkey":"notes","data":${EXACT}}`);
  await jobs.publish([note("second", "日本語のノート"), note("third", "Plain")]);
  await aggregate(server.connect().topic(jobs.name), COUNT).execute("ticks", () => [
    { type: "tick" },
    { type: "tick" },
  ]);
  await jobs.publish({ type: "later", id: "later", deliverat: "2999-01-01T00:00:00Z" });

  await jobs.publish({ type: "job.added", partitionkey: "job", data: { effects: "effects", plan: [{ step: "a" }] } });
  await expect.poll(() => jobs.ok("GET", "/sagas")).toMatchObject({ sagas: [{ status: "completed" }] });

  await jobs.ok("PUT", "/groups/mail", { types: ["note.*"], record: true });
  for (const ack of [{}, { outcome: "reject", error: "No such address" }, { outcome: "retry", delay: 0 }]) {
    const { deliveries } = await jobs.ok("POST", "/groups/mail/pull", {});
    await jobs.ok("POST", "/groups/mail/ack", { acks: [{ ...ack, lease: deliveries[0].lease }] });
  }
}

export async function fillTopics(server) {
  await fillJobs(server);

  const latest = httpTopic(server, "latest");
  await latest.configure({ compaction: true });
  await latest.publish(["a", "b", "a", "c", "b"].map((key, data) => ({ type: "set", key, data })));
  await expect.poll(latest.info).toMatchObject({ events: 3 });

  const split = httpTopic(server, "split");
  await split.configure({ partitions: 2 });
  await split.publish([..."abcdef"].map((key) => ({ type: "set", key, data: key })));

  const text = { method: "PUT", headers: { "content-type": "text/plain" }, body: "Bytes, not events" };
  expect((await fetch(`${server.url}/v1/stream/text`, text)).status).toBe(201);

  const listed = async () => (await fetch(`${server.url}/v1/topics`)).json();
  await expect.poll(listed).toMatchObject({ total: 6 });
}
