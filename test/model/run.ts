import { expect } from "vitest";
import { partitionOf } from "../../src/protocol/hash.ts";
import { dataOf, httpGroup, range } from "../groups/setup.ts";
import { pullAll } from "../interplay/drain.ts";
import { httpTopic } from "../support/http.ts";
import { seeded } from "../support/random.ts";
import { GroupModel } from "./group-model.ts";
import { MINUTE, RETRY_DELAY, SCHEDULE_DELAYS } from "./time.ts";
import { TopicModel } from "./topic-model.ts";

const KEYS = ["a", "a", "a", "b", "b", "c", "d", "e", "f", undefined];
const OUTCOMES = ["ack", "ack", "ack", "retry", "reject"];
const sorted = (numbers) => numbers.toSorted((a, b) => a - b);
const numbers = (events) => events.map(({ data }) => data);
const numbersBy = (events, nameOf) =>
  Object.fromEntries(Array.from(Map.groupBy(events, nameOf), ([name, list]) => [name, numbers(list)]));

/** Takes each random step on a real topic and on its model, and expects the same of both. */
export class Run {
  /** What has been done, for the message of a failure. */
  steps = [];
  #groups = [];
  #published = 0;
  #server;
  #log;
  #model;
  #random;

  static async start(server, settings, seed) {
    const run = new Run();
    run.#server = server;
    run.#random = seeded(seed);
    run.#log = httpTopic(server);
    run.#model = new TopicModel(settings, await run.#moveClock(0));
    await run.#log.configure(settings);
    return run;
  }

  pick(list) {
    return list[Math.floor(this.#random() * list.length)];
  }

  async publish() {
    const events = range(this.pick([1, 2, 4, 8])).map(() => this.#event());
    this.#note("publish", events);
    const offsets = await this.#log.publish(events);
    for (const [at, event] of events.entries()) {
      const entry = this.#model.publish(event);
      expect(offsets[at] === null, `whether ${event.data} is scheduled`).toBe(!entry.position);
      if (entry.offset) expect(offsets[at], `the offset of the duplicate ${event.data}`).toBe(entry.offset);
      entry.offset = offsets[at];
    }
  }

  async cancel() {
    const id =
      this.pick([...this.#model.scheduled, ...this.#model.kept.slice(-1)].filter(({ id }) => id))?.id ?? "none";
    this.#note("cancel", id);
    expect(await this.#log.ok("DELETE", `/scheduled?id=${id}`)).toEqual({ cancelled: this.#model.cancel(id) });
  }

  /** A minute passes. */
  async pass() {
    this.#note("pass");
    await this.#moveClock(MINUTE);
    const model = this.#model;
    model.pass(MINUTE);
    const partitions = model.settings.partitions ?? 1;
    const read = numbersBy(await this.#log.readAll(), (event) =>
      partitionOf(event.partitionkey ?? event.id, partitions),
    );
    expect(read, "each partition's log").toEqual(numbersBy(model.kept, ({ partition }) => partition));
    const { scheduled } = await this.#log.ok("GET", "/scheduled");
    expect(sorted(dataOf(scheduled)), "the schedule").toEqual(sorted(numbers(model.scheduled)));
  }

  async hibernate() {
    this.#note("hibernate");
    const { name } = this.#log;
    const partitions = range(this.#model.settings.partitions ?? 0).map((at) => `${name}*${at}`);
    await Promise.all([name, ...partitions].map((each) => this.#server.evict(each)));
  }

  async join(types) {
    const name = `g${this.#groups.length}`;
    const settings = { types, from: this.pick(["start", "now"]) };
    this.#note("join", name, settings);
    const real = httpGroup(this.#log, name);
    await real.join({ ...settings, retry: { attempts: 100 } });
    this.#groups.push({ name, real, model: new GroupModel(this.#model, settings), missedAtSeek: 0 });
  }

  async work(group = this.pick(this.#groups), outcomes = OUTCOMES) {
    const plan = range(this.#published).map(() => this.pick(outcomes));
    const expected = group.model.work((data) => plan[data]);
    this.#note("work", group.name, expected.map(({ data }) => `${data} ${plan[data]}`).join(", "));
    const delivered = [];
    await pullAll(group.real, async (deliveries) => {
      delivered.push(...deliveries.map(({ event }) => event));
      expect(sorted(numbers(delivered)), "what has been delivered, once each").toEqual(
        sorted([...new Set(numbers(delivered))]),
      );
      const acks = deliveries.map(({ lease, event }) => ({ lease, outcome: plan[event.data], delay: RETRY_DELAY }));
      expect(await group.real.ok("POST", "/ack", { acks })).toEqual({ lost: [] });
    });
    const byKey = (events) => numbersBy(events, ({ key, partitionkey, data }) => key ?? partitionkey ?? data);
    expect(byKey(delivered), "each key's deliveries").toEqual(byKey(expected));
    await this.#compare(group);
  }

  async seek() {
    const group = this.pick(this.#groups);
    const entry = this.pick(this.#model.kept.filter(({ offset }) => offset));
    const to = this.pick(["start", "start", "now", entry ?? "start"]);
    this.#note("seek", group.name, to.data ?? to);
    group.model.seek(to);
    group.missedAtSeek = (await group.real.ok("POST", "/seek", { to: to.offset ?? to })).missed;
    await this.#compare(group);
  }

  async replay() {
    const group = this.pick(this.#groups);
    this.#note("replay", group.name);
    expect(await group.real.ok("POST", "/dead-letters/replay", { all: true })).toEqual({ count: group.model.replay() });
  }

  /** Lets all fall due and has it acked. Then nothing may be owed, and every loss must have been counted. */
  async finish() {
    await this.pass();
    await this.pass();
    for (const group of this.#groups) {
      await this.work(group, ["ack"]);
      const { missed, ...figures } = await group.real.info();
      expect(figures).toMatchObject({ lag: 0, retrying: 0 });
      const [least, most] = group.model.missed;
      expect(missed - group.missedAtSeek, "missed").toBeGreaterThanOrEqual(least);
      expect(missed - group.missedAtSeek, "missed").toBeLessThanOrEqual(most);
    }
  }

  async #compare({ real, model }) {
    const [info, { deadLetters }] = await Promise.all([real.info(), real.deadLetters({ limit: 1000 })]);
    expect(sorted(dataOf(deadLetters)), "dead letters").toEqual(sorted(numbers(model.deadLetters)));
    expect(info).toMatchObject({ acked: model.acked, deadLetters: deadLetters.length, inFlight: 0 });
  }

  /** An id always comes with the same key. With partitions, an event needs one or the other to have a known place. */
  #event() {
    const key = this.pick(KEYS);
    const hasId = this.#random() < 0.4 || (!key && this.#model.settings.partitions);
    const delay = this.#random() < 0.25 && this.pick(SCHEDULE_DELAYS);
    return {
      type: this.pick(["x", "y"]),
      data: this.#published++,
      key,
      ...(hasId && { id: `${key ?? "none"}-${this.pick(range(4))}` }),
      ...(delay && { deliverat: new Date(this.#model.now + delay).toISOString() }),
    };
  }

  async #moveClock(ms) {
    return (await fetch(`${this.#server.url}/pass?ms=${ms}`, { method: "POST" })).json();
  }

  #note(step, ...details) {
    this.steps.push([step, ...details.map((detail) => JSON.stringify(detail))].join(" "));
  }
}
