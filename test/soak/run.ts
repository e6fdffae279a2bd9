// One soak run: actors at work through a faulty network, then a calm in which all must catch up.
import { setTimeout as sleep } from "node:timers/promises";
import { SignJWT } from "jose";
import { connect } from "../../src/index.ts";
import { topicPath } from "../../src/protocol/names.ts";
import { positionOf } from "../../src/protocol/offset.ts";
import { startServer } from "../../src/testing/server.ts";
import { startProxy } from "../support/proxy.ts";
import { seeded } from "../support/random.ts";
import { exactNumbers, member, poster, projector, publisher, subscriber } from "./actors.ts";
import { faultsOf } from "./faults.ts";
import { KEPT, newHistory, TRIMMED } from "./history.ts";

const SECRET = "a secret that only this soak run uses";
/** So short that every socket renews its token, or has it expire, many times. */
const TOKEN_SECONDS = 4;
/** With no fault under way, this long without progress is a stall. */
const STALL_MS = 90_000;

const now = () => performance.timeOrigin + performance.now();

function token(seconds = TOKEN_SECONDS) {
  return new SignJWT({ tidelog: { admin: ["soak/*"] } })
    .setProtectedHeader({ alg: "HS256" })
    .setSubject("soak")
    .setExpirationTime(Math.ceil(now() / 1000) + seconds)
    .sign(new TextEncoder().encode(SECRET));
}

async function request(url, method, body, bearer) {
  const headers = bearer ? { authorization: `Bearer ${bearer}` } : {};
  const response = await fetch(url, { method, body, headers, signal: AbortSignal.timeout(5000) });
  const text = await response.text();
  return { status: response.status, text, body: JSON.parse(text) };
}

/** Waits until `state()` gives `true`. Whatever else it gives is its progress, which must change. */
async function until(what, state) {
  for (let [last, since] = [undefined, now()]; ; await sleep(5)) {
    const current = await state();
    if (current === true) return;
    if (current !== last) [last, since] = [current, now()];
    if (now() - since > STALL_MS) throw new Error(`Stalled while waiting for ${what}, at ${current}`);
  }
}

async function readEverything(admin, history) {
  for (let page = { next: "start" }; !page.upToDate; ) {
    const { body, text } = await admin(KEPT, `/events?limit=10000&after=${page.next}`);
    for (const { data } of body.events) {
      history.log.push(data.n);
      if (data.exact && !text.includes(exactNumbers(data.n))) history.changed.push(data.n);
    }
    page = body;
  }
  for (let after = ""; after !== undefined; ) {
    const { body } = await admin(KEPT, `/groups/soak/dead-letters${after && `?after=${encodeURIComponent(after)}`}`);
    history.deadLetters.push(...body.deadLetters.map(({ event }) => event.data.n));
    after = body.next;
  }
}

export async function soak({ seed, events, faults }) {
  const history = newHistory();
  const clock = { ahead: 0 };
  const applied = {};
  let faultCount = 0;
  await using server = await startServer({
    worker: `${import.meta.dirname}/worker.ts`,
    vars: { TIDELOG_SECRET: SECRET },
  });
  await using proxy = await startProxy(server.url);
  Date.now = () => Math.round(now() + clock.ahead);

  async function admin(topic, path = "", method = "GET", body = undefined) {
    const answer = await request(server.url + topicPath(topic) + path, method, JSON.stringify(body), await token(60));
    if (answer.status >= 300) throw new Error(`${method} ${path}: ${answer.text}`);
    return answer;
  }
  const world = {
    history,
    now,
    token,
    pages: 0,
    wantsMore: () => history.sent.length < events || faultCount < faults,
    surprise: (error) => history.surprises.push(`${error.code}: ${error.message}`),
    post: (topic, body, bearer) => request(`${proxy.url}${topicPath(topic)}/events`, "POST", body, bearer),
    connect(options) {
      const timing = { reconnect: { delay: 20, maxDelay: 300 }, heartbeat: { interval: 500, timeout: 1500 } };
      const client = connect({ url: proxy.url, token: () => token(), ...timing, ...options });
      client.lifecycle.on("error", ({ data }) => world.surprise(data.error));
      client.lifecycle.on("refused", ({ data }) => world.surprise(data.error));
      return client;
    },
  };
  await admin(KEPT, "", "PUT", {});
  await admin(TRIMMED, "", "PUT", { retention: { count: 1000 }, socketsPerObject: 1 });

  const seen = new Set();
  const absentee = subscriber(world, TRIMMED, "absent");
  const readers = [
    absentee,
    subscriber(world, KEPT, "first"),
    subscriber(world, KEPT, "second"),
    subscriber(world, TRIMMED, "quick"),
    subscriber(world, TRIMMED, "slow", true),
    projector(world),
    projector(world),
  ];
  const publishers = [KEPT, KEPT, KEPT, TRIMMED].map((topic, at) => publisher(world, topic, seeded(seed + 1 + at)));
  const pages = [...readers, ...publishers, member(world, seen), member(world, seen), member(world, seen)];
  const writers = [...publishers, poster(world)];

  const random = seeded(seed);
  /** Until retention has taken an event that is not published yet, and so one that no reader has had. */
  async function untilTrimmed() {
    const { tail } = (await admin(TRIMMED)).body;
    await until("retention", async () => {
      const { earliest } = (await admin(TRIMMED)).body;
      return earliest > tail || sleep(50, earliest);
    });
  }
  const kinds = Object.entries(faultsOf({ server, proxy, pages, absentee, untilTrimmed, clock, random }));
  try {
    while (faultCount < faults) {
      await until(
        "publishers",
        () => history.sent.length >= (events * (faultCount + 1)) / (faults + 1) || history.sent.length,
      );
      // Each kind once, and then by chance.
      const [name, fault] = kinds[faultCount] ?? kinds[Math.floor(random() * kinds.length)];
      if ((await fault()) === false) kinds.push(...kinds.splice(faultCount, 1));
      else [applied[name], faultCount] = [(applied[name] ?? 0) + 1, faultCount + 1];
    }
    let finished = false;
    Promise.all(writers.map(({ working }) => working)).then(() => (finished = true));
    await until("publishers", () => finished || history.sent.length);
    await until("outboxes", () => publishers.reduce((sum, { client }) => sum + client.outbox.pending, 0) || true);
    await until("the schedule", async () => (await admin(KEPT, "/scheduled")).body.total || true);
    for (const topic of [KEPT, TRIMMED]) history.tails[topic] = positionOf((await admin(topic)).body.tail);
    const progress = () =>
      history.subscriptions.map(({ runs }) => runs.at(-1).length) + history.projections.map((all) => all.length);
    await until("readers", () => readers.every(({ isDone }) => isDone(history.tails)) || progress());
    await until("the group", async () => (await admin(KEPT, "/groups/soak")).body.lag || true);
    await readEverything(admin, history);
  } finally {
    world.wantsMore = () => false;
    await Promise.all(pages.map(({ client }) => client.close()));
  }
  return { history, applied };
}
