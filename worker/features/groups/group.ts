import { TokenBucket } from "../../../src/handlers/token-bucket.ts";
import { milliseconds } from "../../../src/protocol/duration.ts";
import { MESSAGE_TYPE } from "../../../src/protocol/envelope.ts";
import type { GroupInfo, GroupSettings } from "../../../src/protocol/groups.ts";
import type { Handling } from "../../../src/protocol/schemas.ts";
import { sum } from "../../contract/index.ts";
import { handlingOf, parseEvent, type Topic } from "../../kernel/index.ts";
import { HeldEvents } from "./held.ts";
import { emptyState, type GroupState, infoOf, unreviewed } from "./state.ts";
import { changeTypes, review } from "./type-history.ts";
import { type Item, type Tries, Window } from "./window.ts";

/** What a group keeps in the cache between uses. */
interface Loaded {
  state: GroupState;
  window: Window;
  /** The state as it is stored. */
  saved?: string;
  bucket?: TokenBucket;
}

/** About what an event in a window takes in memory, with its queue. */
const ITEM_BYTES = 300;

export const cacheKeyOf = (id: number): string => `group ${id}`;

/** One group's state. Use it only through `Groups`, which wraps each use in a transaction and saves it. */
export class Group {
  readonly topic: Topic;
  readonly id: number;
  readonly name: string;
  readonly state: GroupState;
  readonly held: HeldEvents;
  readonly window: Window;
  readonly #loaded: Loaded;
  readonly #heldBefore: number;

  /** A group that has no row yet starts empty. */
  constructor(topic: Topic, id: number, name: string) {
    this.topic = topic;
    this.id = id;
    this.name = name;
    const cached = topic.cache.get<Loaded>(cacheKeyOf(id));
    this.#loaded = cached ?? this.#load();
    this.state = this.#loaded.state;
    this.window = this.#loaded.window;
    this.held = new HeldEvents(this);
    this.#heldBefore = this.state.held;
    topic.onRollback(() => topic.cache.delete(cacheKeyOf(id)));
    if (!cached) this.recall([...this.window.items.values()]);
  }

  /** Writes the group's one row, if anything has changed. */
  save(): void {
    const { topic, id, window } = this;
    this.#summarise();
    const state = JSON.stringify(this.state);
    if (state !== this.#loaded.saved || window.changed) {
      topic.sql.exec("INSERT OR REPLACE INTO groups VALUES (?, ?, ?)", id, state, JSON.stringify(window));
    }
    this.#loaded.saved = state;
    window.changed = false;
    topic.cache.set(cacheKeyOf(id), this.#loaded, 4 * state.length + ITEM_BYTES * window.items.size);
  }

  /** With `bootstrap`, the earlier events of types that it gains are delivered. Otherwise they count as missed. */
  configure(settings: GroupSettings, bootstrap = false): this {
    const { state, topic } = this;
    if (JSON.stringify(settings.rateLimit) !== JSON.stringify(state.settings.rateLimit)) {
      state.refilledAt = 0;
      this.#loaded.bucket = undefined;
    }
    changeTypes(state, settings.types, bootstrap, topic.log.floor);
    state.settings = settings;
    review(state, topic.log);
    return this;
  }

  bucket(now: number): TokenBucket | undefined {
    const { settings, refilledAt } = this.state;
    const rate = settings.rateLimit;
    if (rate && !this.#loaded.bucket) {
      this.#loaded.bucket = new TokenBucket(rate);
      this.#loaded.bucket.take(now, (Math.max(0, refilledAt - now) * rate.limit) / milliseconds(rate.per));
    }
    return this.#loaded.bucket;
  }

  /** Tells events that have entered the window how they have fared before. */
  recall(items: Item[]): void {
    if (this.state.retrying === 0 || items.length === 0) return;
    const rows = this.topic.sql.exec<Tries & Record<string, number>>(
      "SELECT position, failures, expiries FROM group_failures WHERE grp = ? AND position IN (SELECT value FROM json_each(?))",
      this.id,
      JSON.stringify(items.map((item) => item.position)),
    );
    for (const row of rows) (this.window.items.get(row.position as number) as Item).tries = row;
  }

  /** Whether an event is in the window, or has a copy because it failed. */
  has(position: number): boolean {
    if (this.window.items.has(position)) return true;
    if (this.state.retrying + this.state.deadLetters === 0) return false;
    const query = "SELECT 1 FROM group_failures WHERE grp = ? AND position = ?";
    return this.topic.sql.exec(query, this.id, position).toArray().length > 0;
  }

  /** An event's JSON, unless retention or compaction has taken it before it ever failed. */
  textOf({ position, tries }: Item): string | undefined {
    const { log, sql } = this.topic;
    if (!tries) return position > log.floor ? log.at(position)?.text : undefined;
    const query = "SELECT event FROM group_failures WHERE grp = ? AND position = ?";
    return sql.exec<{ event: string }>(query, this.id, position).one().event;
  }

  /** What the registry says of the event's type. It comes before the group's settings. */
  handlingOf(item: Item, text?: string): Readonly<Handling> {
    return handlingOf(this.topic, () => this.typeOf(item, text));
  }

  typeOf(item: Item, text?: string): string {
    item.type ??= parseEvent(text ?? this.textOf(item) ?? "")?.type ?? MESSAGE_TYPE;
    return item.type;
  }

  /** Takes an event out of the window, and lets its key go on. */
  remove(item: Item): void {
    this.window.remove(item);
    this.held.advance(item.queue);
  }

  release(item: Item): void {
    this.window.release(item);
    this.held.advance(item.queue);
  }

  /** Forgets an event that has no text any more. One that was replaced by compaction, or erased, is no loss. */
  lose(item: Item): void {
    const { log, erasures } = this.topic;
    if (item.position <= log.floor && !erasures.has(item.position)) this.#miss(1);
    this.remove(item);
  }

  /** Moves the cursor, and that of a bootstrap, past what retention has taken. */
  catchUp(): void {
    const { state } = this;
    const { floor } = this.topic.log;
    this.#miss(unreviewed(this.topic.log, state.history, 0, floor));
    if (state.history?.reviewed !== undefined) state.history.reviewed = Math.max(state.history.reviewed, floor);
    const upTo = Math.max(state.read, floor);
    this.#miss(
      this.topic.log.distance(state.read, upTo) -
        this.holdCopies(upTo).filter((position) => position > state.read).length,
    );
    state.read = upTo;
  }

  /** The cursor has reached `upTo`: copies that were waiting for it are now due. Returns their positions. */
  holdCopies(upTo: number): number[] {
    const { state, topic, id } = this;
    if ((state.nextCopy ?? Infinity) > upTo) return [];
    const query =
      "SELECT position, key FROM group_failures WHERE grp = ? AND reason IS NULL AND position BETWEEN ? AND ?";
    const copies = [...topic.sql.exec(query, id, state.nextCopy, upTo).raw<[number, number]>()];
    for (const [position, key] of copies) this.held.add(key, [position], 0);
    state.retrying += copies.length;
    state.nextCopy = this.copyAfter(upTo);
    return copies.map(([position]) => position);
  }

  copyAfter(position: number): number | undefined {
    const query = "SELECT min(position) AS next FROM group_failures WHERE grp = ? AND position > ? AND reason IS NULL";
    return this.topic.sql.exec<{ next: number | null }>(query, this.id, position).one().next ?? undefined;
  }

  info(): GroupInfo {
    this.#summarise();
    return infoOf(this.name, this.state, this.topic.log);
  }

  #load(): Loaded {
    const query = "SELECT standing AS saved, open FROM groups WHERE id = ?";
    const [row] = this.topic.sql.exec<{ saved: string; open: string }>(query, this.id).toArray();
    if (!row) return { state: emptyState(), window: new Window() };
    return { state: JSON.parse(row.saved), window: new Window(JSON.parse(row.open)), saved: row.saved };
  }

  #summarise(): void {
    const { state, window } = this;
    if (state.open && !window.changed && state.held === this.#heldBefore) return;
    const leases = [...window.leases.values()];
    const least = (values: number[]): number | undefined => [Math.min(...values)].find(Number.isFinite);
    let { oldest } = this.held;
    for (const position of window.items.keys()) if (position < oldest) oldest = position;
    state.open = {
      events: window.items.size,
      inFlight: sum(leases, ({ items }) => items.size),
      oldest: least([oldest]),
      expiresAt: least(leases.map(({ deadline }) => deadline)),
    };
  }

  #miss(count: number): void {
    this.state.missed += count;
    this.state.unreported += count;
  }
}
