import { RETRY_DELAY } from "./time.ts";

/** What the manual says of a group whose members settle all that they pull. */
export class GroupModel {
  acked = 0;
  /** The entries that it is done with, or has been placed past. */
  #done = new Set();
  /** The entries that it has a copy of: dead letters, and those to be tried again, each with its time. */
  #dead = new Set();
  #retries = new Map();
  #goneAtSeek;
  #topic;
  #types;

  constructor(topic, { types, from }) {
    this.#topic = topic;
    this.#types = types;
    this.seek(from);
  }

  get deadLetters() {
    return [...this.#dead];
  }

  /**
   * The least and the most that may be counted as missed since the last seek. Retention counts places in the log,
   * without knowing their types or which of them compaction had emptied.
   */
  get missed() {
    const lost = this.#topic.history.filter(
      (entry) => entry.takenBy && !this.#done.has(entry) && !this.#hasCopy(entry),
    );
    const surely = lost.filter((entry) => entry.takenBy === "retention" && !this.#goneAtSeek.has(entry));
    return [surely.filter((entry) => this.#wants(entry)).length, this.#topic.settings.retention ? lost.length : 0];
  }

  /** Delivers all that is due, and settles each as `outcomeOf` says. Returns what it delivered. */
  work(outcomeOf) {
    const { history, now } = this.#topic;
    const waitingKeys = new Set();
    const delivered = [];
    for (const entry of history) {
      if (this.#done.has(entry) || (entry.takenBy && !this.#retries.has(entry))) continue;
      if (!this.#wants(entry)) this.#done.add(entry);
      else if (!waitingKeys.has(entry.key) && !(this.#retries.get(entry) > now)) {
        delivered.push(entry);
        this.#settle(entry, outcomeOf(entry.data));
      }
      if (entry.key && this.#retries.has(entry)) waitingKeys.add(entry.key);
    }
    return delivered;
  }

  /** `to` is "start", "now" or an entry, which moves only its own partition. */
  seek(to) {
    const { history } = this.#topic;
    const after = { start: 0, now: history.length }[to] ?? to.position;
    for (const entry of history.filter(({ partition }) => partition === (to.partition ?? partition))) {
      if (entry.position <= after) {
        this.#retries.delete(entry);
        this.#done.add(entry);
      } else if (this.#retries.has(entry) || (this.#dead.has(entry) && !entry.takenBy)) this.#retryAt(entry, 0);
      else if (!this.#dead.has(entry)) this.#done.delete(entry);
    }
    this.#goneAtSeek = new Set(history.filter(({ takenBy }) => takenBy));
  }

  replay() {
    const letters = this.deadLetters;
    for (const entry of letters) this.#retryAt(entry, 0);
    return letters.length;
  }

  #settle(entry, outcome) {
    if (outcome === "retry") return this.#retryAt(entry, this.#topic.now + RETRY_DELAY);
    this.#retries.delete(entry);
    this.#done.add(entry);
    if (outcome === "reject") this.#dead.add(entry);
    else this.acked++;
  }

  #retryAt(entry, time) {
    this.#done.delete(entry);
    this.#dead.delete(entry);
    this.#retries.set(entry, time);
  }

  #hasCopy(entry) {
    return this.#retries.has(entry) || this.#dead.has(entry);
  }

  #wants({ type }) {
    return this.#types?.includes(type) ?? true;
  }
}
