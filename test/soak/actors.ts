// The programs that a soak run keeps going. Each is a page with a store of its own, which outlasts its reloads.
import { setTimeout as sleep } from "node:timers/promises";
import { consume, memoryStore, project } from "../../src/index.ts";
import { positionOf } from "../../src/protocol/offset.ts";
import { dataOf, FOLD, isPoison, KEPT, keyOf, OUTBOX_LIMIT } from "./history.ts";

/** `load(client)` runs at each page load. */
function page(world, load) {
  const store = memoryStore();
  const actor = {
    load() {
      actor.client = world.connect({ store, outbox: { limit: OUTBOX_LIMIT } });
      actor.loaded = load(actor.client);
      return actor;
    },
    async reload(meanwhile = () => {}) {
      await actor.client.close();
      await meanwhile();
      actor.load();
    },
  };
  return actor.load();
}

function observe({ history, now }, { data }) {
  const { n, text } = data;
  if (text !== dataOf(n).text) history.changed.push(n);
  if (history.sent[n].due > now()) history.early.push(n);
}

export function publisher(world, topic, random) {
  const { history, now } = world;
  const actor = page(world, (client) => {
    client.lifecycle.on("outbox", ({ data }) => {
      history.fullestOutbox = Math.max(history.fullestOutbox, data.pending);
    });
    return { page: world.pages++, handle: client.topic(topic) };
  });

  function send(method) {
    const { page, handle } = actor.loaded;
    const due = topic === KEPT && random() < 0.002 ? Math.ceil(now() + random() * 2000) : undefined;
    const record = { topic, page, due, outcome: "unknown" };
    const n = history.sent.push(record) - 1;
    const acked = ({ offset }) => {
      record.outcome = method === "publish" ? "acked" : "enqueued";
      record.position = offset && positionOf(offset);
    };
    const failed = (error) => {
      if (error.code === "buffer_full" || error.code === "closed") record.outcome = "refused";
      else if (error.code !== "outcome_unknown" || error.cause?.code !== "closed") world.surprise(error);
    };
    return handle[method]("soak", dataOf(n), { key: keyOf(n), deliverAt: due }).then(acked, failed);
  }

  async function work() {
    while (world.wantsMore()) {
      const method = random() < 0.5 ? "publish" : "enqueue";
      const size = random() < 0.002 ? OUTBOX_LIMIT + 10 : Math.ceil(random() ** 2 * 200);
      await Promise.all(Array.from({ length: size }, () => send(method)));
      if (actor.client.outbox.pending > OUTBOX_LIMIT / 2) await actor.client.flush().catch(() => {});
      await sleep(random() * 10);
    }
  }
  return Object.assign(actor, { working: work() });
}

/** A back end that posts over plain HTTP with ids of its own, and tries until it is answered. */
export function poster(world) {
  const { history } = world;
  const page = world.pages++;
  async function work() {
    while (world.wantsMore()) {
      const record = { topic: KEPT, page, outcome: "unknown" };
      const n = history.sent.push(record) - 1;
      const data = `${JSON.stringify(dataOf(n)).slice(0, -1)},"exact":${exactNumbers(n)}}`;
      const body = `{"type":"soak","id":"posted-${n}","partitionkey":"${keyOf(n)}","data":${data}}`;
      while (record.outcome !== "acked") {
        const answer = await world.post(KEPT, body, await world.token()).catch(() => undefined);
        if (answer?.status === 200)
          Object.assign(record, { outcome: "acked", position: positionOf(answer.body.offsets[0]) });
        await sleep(20);
      }
      const uninvited = await world
        .post(KEPT, body, n % 2 ? await world.token(-3600) : undefined)
        .catch(() => undefined);
      if (uninvited) history.uninvited.push(uninvited.status);
    }
  }
  return { working: work() };
}

/** What a JavaScript number cannot hold. */
export const exactNumbers = (n) => `[${9_223_372_036_854_775_807n - BigInt(n)},0.10000000000000000000${n}]`;

/** A `slow` one falls behind, so that retention overtakes it. */
export function subscriber(world, topic, name, slow = false) {
  const runs = [];
  world.history.subscriptions.push({ name, topic, runs });
  const actor = page(world, (client) => {
    const run = runs[runs.push([]) - 1];
    const subscription = client.topic(topic).subscribe({ name, from: "0000000000000000_0000000000000000" });
    subscription.lifecycle.on("gap", ({ data }) => run.push([positionOf(data.resume)]));
    subscription.on("soak", (event) => {
      run.push([positionOf(event.offset), event.data.n]);
      observe(world, event);
      return slow && world.wantsMore() && event.data.n % 10 === 0 ? sleep(15) : undefined;
    });
    return subscription;
  });
  return Object.assign(actor, { isDone: (tails) => positionOf(actor.loaded.offset ?? "") === tails[topic] });
}

export function projector(world) {
  const states = [];
  world.history.projections.push(states);
  const actor = page(world, (client) => {
    const reduce = (state, event) => FOLD.step(state, event.data.n);
    const projection = project(client.topic(KEPT), { name: "fold", version: 1, initial: FOLD.initial, reduce });
    projection.subscribe((state) => states.push(state));
  });
  return Object.assign(actor, { isDone: (tails) => states.at(-1).count === tails[KEPT] });
}

export function member(world, seen) {
  // So many attempts on a lease, that only the poison ends as dead letters however the faults fall.
  const policy = { retry: { attempts: 1000, delay: 5, maxDelay: 20 }, lease: "2s", quarantineAfter: 1000 };
  return page(world, (client) =>
    consume(
      client.topic(KEPT),
      { group: "soak", from: "start", concurrency: 200, perKey: 4, ...policy },
      (event, { attempt, reject }) => {
        const { n } = event.data;
        observe(world, event);
        if (isPoison(n) && attempt < 3) throw new Error("Poison");
        if (isPoison(n)) return reject("Poison");
        if (!seen.has(n)) world.history.handled.push(n);
        seen.add(n);
      },
    ),
  );
}
