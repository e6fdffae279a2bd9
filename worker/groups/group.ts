import { TokenBucket } from "../../src/handlers/token-bucket.ts";
import { milliseconds } from "../../src/protocol/duration.ts";
import { MESSAGE_TYPE } from "../../src/protocol/envelope.ts";
import type { GroupInfo, GroupSettings } from "../../src/protocol/groups.ts";
import type { Handling } from "../../src/protocol/schemas.ts";
import { parseEvent } from "../log/message.ts";
import { handlingFor } from "../schemas/handling.ts";
import type { TopicCore } from "../topic/core.ts";
import { Held } from "./held.ts";
import { type Item, type Tries, Window } from "./window.ts";

/** A group's cursor, settings and counts. */
export interface Standing {
  settings: GroupSettings;
  paused: boolean;
  /** Each event up to here is settled, in the window or held. */
  read: number;
  held: number;
  retrying: number;
  deadLetters: number;
  quarantined: number;
  acked: number;
  retries: number;
  missed: number;
  /** The part of `missed` that no pull has been told of. */
  unreported: number;
  /** When the rate limit will allow a whole burst again. It is stored so that hibernation does not refill it. */
  refilledAt: number;
}

const NOTHING = { held: 0, retrying: 0, deadLetters: 0, quarantined: 0, acked: 0, retries: 0, missed: 0 };

/** One group's state. Use it only through `Groups`, which wraps each use in a transaction and saves it. */
export class Group {
  readonly core: TopicCore;
  readonly id: number;
  readonly name: string;
  readonly standing: Standing;
  readonly held: Held;
  window: Window;
  #saved: string | undefined;
  #bucket: TokenBucket | undefined;

  /** A group that has no row yet starts empty. */
  constructor(core: TopicCore, id: number, name: string) {
    this.core = core;
    this.id = id;
    this.name = name;
    const [row] = core.sql.exec<{ standing: string; open: string }>("SELECT * FROM groups WHERE id = ?", id).toArray();
    this.#saved = row?.standing;
    this.standing = row
      ? JSON.parse(row.standing)
      : { settings: {}, paused: false, read: 0, ...NOTHING, unreported: 0, refilledAt: 0 };
    this.window = new Window(row && JSON.parse(row.open));
    this.held = new Held(this);
    this.recall([...this.window.items.values()]);
  }

  /** Writes the group's one row, if anything has changed. */
  save(): void {
    const standing = JSON.stringify(this.standing);
    if (standing === this.#saved && !this.window.changed) return;
    this.core.sql.exec(
      "INSERT OR REPLACE INTO groups VALUES (?, ?, ?)",
      this.id,
      standing,
      JSON.stringify(this.window),
    );
    this.#saved = standing;
    this.window.changed = false;
  }

  configure(settings: GroupSettings): void {
    if (JSON.stringify(settings.rateLimit) !== JSON.stringify(this.standing.settings.rateLimit)) {
      this.standing.refilledAt = 0;
      this.#bucket = undefined;
    }
    this.standing.settings = settings;
  }

  bucket(now: number): TokenBucket | undefined {
    const { settings, refilledAt } = this.standing;
    const rate = settings.rateLimit;
    if (rate && !this.#bucket) {
      this.#bucket = new TokenBucket(rate);
      this.#bucket.take(now, (Math.max(0, refilledAt - now) * rate.limit) / milliseconds(rate.per));
    }
    return this.#bucket;
  }

  /** Tells events that have entered the window how they have fared before. */
  recall(items: Item[]): void {
    if (this.standing.retrying === 0 || items.length === 0) return;
    const rows = this.core.sql.exec<Tries & Record<string, number>>(
      "SELECT position, failures, expiries FROM group_failures WHERE grp = ? AND position IN (SELECT value FROM json_each(?))",
      this.id,
      JSON.stringify(items.map((item) => item.position)),
    );
    for (const row of rows) (this.window.items.get(row.position as number) as Item).tries = row;
  }

  /** An event's JSON, unless retention or compaction has taken it before it ever failed. */
  textOf({ position, tries }: Item): string | undefined {
    const { log, sql } = this.core;
    if (!tries) return position > log.floor ? log.at(position)?.text : undefined;
    const query = "SELECT event FROM group_failures WHERE grp = ? AND position = ?";
    return sql.exec<{ event: string }>(query, this.id, position).one().event;
  }

  /** What the registry says of the event's type. It comes before the group's settings. */
  handlingOf(item: Item, text?: string): Readonly<Handling> {
    return handlingFor(this.core, () => this.typeOf(item, text));
  }

  typeOf(item: Item, text?: string): string {
    item.type ??= parseEvent(text ?? this.textOf(item) ?? "")?.type ?? MESSAGE_TYPE;
    return item.type;
  }

  /** Takes an event out of the window, and lets its key go on. */
  remove(item: Item): void {
    this.window.remove(item);
    this.held.advance(item.lane);
  }

  release(item: Item): void {
    this.window.release(item);
    this.held.advance(item.lane);
  }

  /** Forgets an event that has no text any more. One that compaction replaced is no loss. */
  lose(item: Item): void {
    if (item.position <= this.core.log.floor) this.#miss(1);
    this.remove(item);
  }

  /** Moves the cursor past what retention has taken. */
  catchUp(): void {
    const { floor } = this.core.log;
    if (this.standing.read >= floor) return;
    this.#miss(floor - this.standing.read);
    this.standing.read = floor;
  }

  /** Starts afresh after `position`. Dead letters past it go, as those events will be delivered again. */
  seek(position: number): void {
    const { sql } = this.core;
    sql.exec("DELETE FROM group_held WHERE grp = ?", this.id);
    sql.exec("DELETE FROM group_failures WHERE grp = ? AND (reason IS NULL OR position > ?)", this.id, position);
    const left =
      "SELECT count(*) AS deadLetters, total(reason = 'quarantined') AS quarantined FROM group_failures WHERE grp = ?";
    Object.assign(this.standing, sql.exec(left, this.id).one(), { read: position, held: 0, retrying: 0 });
    this.window = new Window();
    this.window.changed = true;
  }

  info(now: number): GroupInfo {
    const { log } = this.core;
    const { settings, paused, read, held, retrying, deadLetters, quarantined, acked, retries, missed } = this.standing;
    const { items, leases } = this.window;
    const lag = log.tail - read + items.size + held;
    const oldest = Math.min(read + 1, this.held.oldest, ...items.keys());
    const [row] = lag > 0 ? log.rows(oldest - 1) : [];
    return {
      name: this.name,
      settings,
      paused,
      lag,
      oldestPendingAge: Math.max(0, now - (row?.time ?? now)),
      inFlight: leases.values().reduce((count, lease) => count + lease.items.size, 0),
      retrying,
      deadLetters,
      quarantined,
      acked,
      retries,
      missed,
    };
  }

  #miss(count: number): void {
    this.standing.missed += count;
    this.standing.unreported += count;
  }
}
