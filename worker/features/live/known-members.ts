import type { TableSet, Topic } from "../../kernel/index.ts";

export const KNOWN_MEMBER_TABLES: TableSet = {
  name: "members",
  migrations: ["CREATE TABLE members (id TEXT PRIMARY KEY, user TEXT NOT NULL, joined INTEGER NOT NULL) WITHOUT ROWID"],
};

/** Set from the first `join` until `empty` has run. */
const OCCUPIED = "presence.occupied";

/** `hasJoined` is false while its `join` has begun, and has not ended. */
export interface KnownMember {
  user: string;
  hasJoined: boolean;
}

/**
 * The members that a topic's hooks have been told of. Sockets vanish in a crash or a deploy without a word, so only
 * what is stored can tell who has yet to leave. No member's state is stored.
 */
export class KnownMembers {
  /** The one in use now: members outlast a delete. */
  #topic: Topic;
  #members: Map<string, KnownMember> | undefined;

  constructor(topic: Topic) {
    this.#topic = topic;
  }

  get isOccupied(): boolean {
    return !!this.#topic.state.get(OCCUPIED);
  }

  get lasting(): Record<string, unknown> {
    return { [OCCUPIED]: this.#topic.state.get(OCCUPIED) };
  }

  all(): ReadonlyMap<string, KnownMember> {
    return this.#all();
  }

  set(id: string, member: KnownMember): void {
    const { tables, sql, state } = this.#topic;
    tables.open(KNOWN_MEMBER_TABLES);
    if (!this.isOccupied) state.set(OCCUPIED, true);
    sql.exec("INSERT OR REPLACE INTO members VALUES (?, ?, ?)", id, member.user, Number(member.hasJoined));
    this.#all().set(id, member);
  }

  delete(id: string): void {
    this.#topic.sql.exec("DELETE FROM members WHERE id = ?", id);
    this.#all().delete(id);
  }

  emptied(): void {
    this.#topic.state.set(OCCUPIED, undefined);
  }

  /** Stores those that are in memory in the topic that has taken a deleted one's place. */
  moveTo(topic: Topic): void {
    if (topic === this.#topic) return;
    this.#topic = topic;
    for (const [id, member] of [...(this.#members ?? [])]) this.set(id, member);
  }

  #all(): Map<string, KnownMember> {
    if (!this.#members) {
      const { tables, sql } = this.#topic;
      const rows = tables.has(KNOWN_MEMBER_TABLES)
        ? sql.exec("SELECT id, user, joined FROM members").raw<[string, string, number]>()
        : [];
      this.#members = new Map(Array.from(rows, ([id, user, joined]) => [id, { user, hasJoined: joined === 1 }]));
    }
    return this.#members;
  }
}
