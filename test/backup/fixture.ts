import { expect } from "vitest";
import { commandLine } from "../cli/run.ts";
import { workflows } from "../sagas/workflow.ts";
import { freshTopic, httpTopic } from "../support/http.ts";

export const SERVER = { worker: `${import.meta.dirname}/worker.ts`, miniflare: { workflows } };

export const useCommandLine = () => commandLine(SERVER);

/** Begins a backup over HTTP. `rest` reads the pages that have not been read, and ends it. */
export async function beginBackup(topic) {
  const info = await topic.ok("PUT", `/backups/${freshTopic("backup")}`);
  const pages = [];
  const read = () => topic.request("POST", `/backups/${info.id}/pages`, { after: pages.at(-1)?.next });
  async function page() {
    const { status, body, text } = await read();
    expect(status, text.slice(0, 300)).toBe(200);
    pages.push(body);
    return body;
  }
  async function rest() {
    while (pages.length === 0 || pages.at(-1).next) await page();
    await topic.ok("DELETE", `/backups/${info.id}`);
    return { info, pages };
  }
  return { info, read, page, rest };
}

export const backUp = async (topic) => (await beginBackup(topic)).rest();

/** `midway` runs when all pages are stored, and the topic has yet to appear. */
export async function restore(topic, { info, pages }, { midway = () => {}, ...flags } = {}) {
  await topic.ok("PUT", "/restore", { backup: info, force: true, ...flags });
  for (const [at, page] of pages.entries()) await topic.ok("PUT", `/restore/${info.id}/pages/${at + 1}`, page);
  await midway();
  await topic.ok("POST", `/restore/${info.id}/finish`, { pages: pages.length });
}

/** A topic under `shop/`, and what its saga and its consumer have done. */
export function shop(server, name = `shop/${freshTopic()}`) {
  const topic = httpTopic(server, name);
  const effects = httpTopic(server, `effects/${name}`);
  const done = async () => (await effects.readAll()).map(({ type, data }) => `${type} ${data}`).sort();
  /** Places an order in a topic, and waits until all that it sets off there has ended. */
  async function order(number, where = topic) {
    await where.publish({ type: "order.placed", data: { order: number, effects: effects.name } });
    await expect.poll(done).toEqual(expect.arrayContaining([`charged ${number}`, `mailed ${number}`]));
    const isIdle = async () =>
      (await where.ok("GET", "/groups")).groups.every(({ lag }) => lag === 0) &&
      (await where.ok("GET", "/sagas")).sagas.every(({ status }) => status === "completed");
    await expect.poll(isIdle).toBe(true);
  }
  return { topic, done, order };
}

/** Twelve deposits of 100 with a snapshot, of which retention keeps three. */
export async function trimmedAccount(topic) {
  await topic.configure({ keyed: true });
  await topic.publish(Array.from({ length: 12 }, () => ({ type: "deposited", key: "ann", data: 100 })));
  await topic.ok("PUT", "/snapshots?key=ann&name=balance&version=12", "1200");
  await topic.configure({ retention: { count: 3 } });
  await expect.poll(topic.info).toMatchObject({ events: 3 });
}
