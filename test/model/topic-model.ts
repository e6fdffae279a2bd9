import { partitionOf } from "../../src/protocol/hash.ts";

/** What the manual says of a topic's log, ids and schedule, in arrays. An event's `data` is a number of its own. */
export class TopicModel {
  /** All that was ever appended, in order. An entry's `takenBy` is "compaction" or "retention" once it has left. */
  history = [];
  scheduled = [];
  #ids = new Map();

  constructor(settings, now) {
    this.settings = settings;
    this.now = now;
  }

  get kept() {
    return this.history.filter(({ takenBy }) => !takenBy);
  }

  /** Returns the event's entry, which for a duplicate is the first one's. */
  publish({ deliverat, ...event }) {
    const first = this.#ids.get(event.id);
    if (first && first.publishedAt + this.settings.deduplicationWindow > this.now) return first;
    const partition = partitionOf(event.key ?? event.id ?? "", this.settings.partitions ?? 1);
    const entry = { ...event, partition, publishedAt: this.now, time: deliverat ? Date.parse(deliverat) : this.now };
    if (event.id) this.#ids.set(event.id, entry);
    if (deliverat) this.scheduled = [...this.scheduled, entry].sort((a, b) => a.time - b.time);
    else this.#append(entry);
    return entry;
  }

  cancel(id) {
    const wasScheduled = this.scheduled.some((entry) => entry.id === id);
    this.scheduled = this.scheduled.filter((entry) => entry.id !== id);
    if (wasScheduled) this.#ids.delete(id);
    return wasScheduled;
  }

  pass(time) {
    this.now += time;
    while (this.scheduled[0]?.time <= this.now) this.#append(this.scheduled.shift());
    if (this.settings.compaction) this.#compact();
    this.#trim();
  }

  #append(entry) {
    entry.position = this.history.push(entry);
  }

  #compact() {
    const latest = new Map(this.kept.map((entry) => [entry.key, entry]));
    for (const entry of this.kept) if (entry.key && latest.get(entry.key) !== entry) entry.takenBy = "compaction";
  }

  #trim() {
    const { age = Infinity, count = Infinity } = this.settings.retention ?? {};
    for (const log of Map.groupBy(this.kept, ({ partition }) => partition).values()) {
      for (const [at, entry] of log.entries()) {
        if (log.length - at > count || entry.time + age <= this.now) entry.takenBy = "retention";
      }
    }
  }
}
