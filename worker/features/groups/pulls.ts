import { TidelogError } from "../../../src/protocol/errors.ts";
import { GROUPS_READY, type PullResult } from "../../../src/protocol/groups.ts";
import { hash } from "../../../src/protocol/hash.ts";
import type { OperationContext, Scope } from "../../contract/index.ts";
import type { Caller, Wait } from "../../kernel/index.ts";
import type { Connection } from "../../transport/index.ts";
import type { Group } from "./group.ts";
import { Groups } from "./groups.ts";
import { MAX_HELD_PULLS } from "./limits.ts";
import { type PullOwner, takeDeliveries } from "./pull.ts";
import type { CheckedPull, Named } from "./requests.ts";
import type { Lease } from "./window.ts";

/** A pull, as it is named again. Without `member`, it stands for that of any member. */
export interface PullId {
  id: string;
  member?: string;
}

/** A socket's note of the groups that it has parked a pull of, by the hashes of their names; `true` for any. */
type Parked = number[] | true;

const PARKED = "groups.parked";
const MAX_PARKED_GROUPS = 64;
const CROWDED_RETRY_MS = 1000;
/** While commits come this close together, to hold a pull for the next costs less than to park it and be asked again. */
const BUSY_MS = 100;

/** Ids are their caller's own, so that nobody can take or call off another's pull. */
function isPull({ pull, member, subject }: PullOwner, named: PullId, caller: Caller): boolean {
  return (
    pull === named.id &&
    member === (named.member ?? member) &&
    (subject ?? hash(caller.subject)) === hash(caller.subject)
  );
}

export function leasesOfPull({ window }: Group, named: PullId, caller: Caller): Lease[] {
  return [...window.leases.values()].filter((lease) => isPull(lease, named, caller));
}

/** Pulls that found nothing. A socket's is parked unless the topic is busy, which lets it sleep. Others are held. */
export class Pulls {
  readonly #topic: Scope;
  readonly #held = new Map<Wait, Named<PullOwner>>();
  /** Unknown after a wake, until the sockets' notes have been read. */
  #parked: Map<number | true, Set<Connection>> | undefined;
  #isClosed = false;
  #committedAt = 0;
  #busyUntil = 0;

  constructor(topic: Scope) {
    this.#topic = topic;
  }

  async pull(request: CheckedPull, { caller, connection }: OperationContext): Promise<PullResult<string>> {
    const { group: name, id, member = "" } = request;
    const owner = { pull: id, member, subject: id === undefined && !caller.subject ? undefined : hash(caller.subject) };
    const wait = this.#topic.access.wait(caller, request.wait);
    // The same pull, sent again because its link dropped, takes the place of the first.
    if (id) this.end({ group: name, id, member }, caller);
    for (;;) {
      this.#topic.restoring.refuseIfUnderWay();
      if (this.#isClosed) throw new TidelogError("not_found", "The topic was deleted, and its groups with it");
      const [result, ownDeadline, read] = this.#topic.use(Groups).use(name, (group, now) => {
        const [earlier] = id ? leasesOfPull(group, { id, member }, caller) : [];
        return [
          takeDeliveries(group, owner, request, now, earlier),
          group.window.deadlineOf(member),
          group.state.read,
        ] as const;
      });
      if (result.deliveries.length > 0 || result.gap) return result;
      // A group with a backlog is waiting for the acks that are on their way, so it is busy too.
      const busyUntil = read < this.#topic.log.tail ? Date.now() + BUSY_MS : this.#busyUntil;
      if (request.park && connection) wait.endBy(busyUntil);
      if (wait.isOver) return request.park && connection ? this.#park(connection, name, result) : result;
      if (this.#held.size >= MAX_HELD_PULLS) return { ...result, retryAfter: CROWDED_RETRY_MS };
      this.#held.set(wait, { ...owner, group: name });
      await wait.next(result.retryAfter);
      this.#held.delete(wait);
      // A member that has let a lease run out may be dead, and its own pull must not be what gets those events.
      if (wait.isEnded || connection?.isClosed || Date.now() >= ownDeadline) return result;
    }
  }

  committed(now: number): void {
    if (now - this.#committedAt < BUSY_MS) this.#busyUntil = now + BUSY_MS;
    this.#committedAt = now;
  }

  /** Has pulls look again: those of one group, or of all. */
  wake(group?: string): void {
    for (const [wait, held] of this.#held) if ((group ?? held.group) === held.group) wait.wake();
    const parked = this.#parkedSockets();
    const key = group === undefined ? undefined : hash(group);
    const sets = key === undefined ? [...parked.values()] : [parked.get(key), parked.get(true)];
    for (const connection of new Set(sets.flatMap((set) => [...(set ?? [])]))) {
      const note = connection.note<Parked>(PARKED);
      const others = key !== undefined && Array.isArray(note) ? note.filter((each) => each !== key) : [];
      this.#note(connection, others);
      connection.send(JSON.stringify({ op: GROUPS_READY, group: others.length > 0 ? group : undefined }));
    }
  }

  end(named: Named<PullId>, caller: Caller): void {
    for (const [wait, held] of this.#held) if (held.group === named.group && isPull(held, named, caller)) wait.end();
  }

  /** The topic is being deleted. */
  close(): void {
    this.#isClosed = true;
    this.wake();
  }

  forget(connection: Connection): void {
    for (const key of [connection.note<Parked>(PARKED) ?? []].flat()) {
      const set = this.#parked?.get(key);
      if (set?.delete(connection) && set.size === 0) this.#parked?.delete(key);
    }
  }

  #park(connection: Connection, group: string, result: PullResult<string>): PullResult<string> {
    const note = connection.note<Parked>(PARKED) ?? [];
    this.#note(connection, note === true || note.length >= MAX_PARKED_GROUPS || [...new Set([...note, hash(group)])]);
    return { ...result, parked: true };
  }

  #note(connection: Connection, note: Parked): void {
    this.#parkedSockets();
    this.forget(connection);
    connection.setNote(PARKED, note === true || note.length > 0 ? note : undefined);
    this.#enter(connection);
  }

  #enter(connection: Connection): void {
    for (const key of [connection.note<Parked>(PARKED) ?? []].flat()) {
      this.#parked?.set(key, (this.#parked.get(key) ?? new Set<Connection>()).add(connection));
    }
  }

  #parkedSockets(): Map<number | true, Set<Connection>> {
    if (!this.#parked) {
      this.#parked = new Map();
      for (const connection of this.#topic.sockets.own()) this.#enter(connection);
    }
    return this.#parked;
  }
}
