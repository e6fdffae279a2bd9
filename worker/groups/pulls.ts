import { sleep } from "../../src/handlers/sleep.ts";
import { milliseconds } from "../../src/protocol/duration.ts";
import { TidelogError } from "../../src/protocol/errors.ts";
import { GROUPS_READY, type PullRequest, type PullResult } from "../../src/protocol/groups.ts";
import { LONG_POLL_MS } from "../../src/protocol/limits.ts";
import { checkName } from "../../src/protocol/names.ts";
import { wholeNumber } from "../http/input.ts";
import type { Peer } from "../socket/peer.ts";
import type { Groups } from "./groups.ts";
import { MAX_BATCH, MAX_HELD_PULLS } from "./limits.ts";
import { pull, type Wanted } from "./pull.ts";

interface HeldPull {
  group: string;
  id: string | undefined;
  nap?: AbortController;
  isEnded?: true;
}

const PARKED = "groups.parked";
const CROWDED_RETRY_MS = 1000;

function checkPull({ member, id, max, perKey }: PullRequest): Wanted {
  return {
    member: member == null ? "" : checkName(member, "member"),
    id: id == null ? undefined : checkName(id, "A pull's id"),
    max: wholeNumber(max, "max", 1, MAX_BATCH) ?? 1,
    perKey: wholeNumber(perKey, "perKey", 1, MAX_BATCH) ?? 1,
  };
}

/** Pulls that found nothing. One is held for a while; then a socket's is parked, which lets the topic hibernate. */
export class Pulls {
  readonly #groups: Groups;
  readonly #held = new Set<HeldPull>();
  /** Unknown after a wake, until the sockets' notes have been read. */
  #parked: Set<Peer> | undefined;
  #isClosed = false;

  constructor(groups: Groups) {
    this.#groups = groups;
  }

  async pull(request: PullRequest & { group: string }, peer?: Peer): Promise<PullResult<string>> {
    const { core } = this.#groups;
    const wanted = checkPull(request);
    const until = Date.now() + Math.min(milliseconds(request.wait ?? 0, "wait"), LONG_POLL_MS);
    const held: HeldPull = { group: request.group, id: wanted.id };
    // The same pull, sent again because its link dropped, takes the place of the first.
    if (wanted.id) this.end(request.group, wanted.id);
    core.lifetime.touch();
    for (;;) {
      if (this.#isClosed) throw new TidelogError("not_found", "The topic was deleted, and its groups with it");
      const [result, ownDeadline] = this.#groups.use(
        request.group,
        (group, now) => [pull(group, wanted, now), group.window.deadlineOf(wanted.member)] as const,
      );
      const left = until - Date.now();
      if (result.deliveries.length > 0 || result.gap) return result;
      if (left <= 0) return request.park && peer ? this.#park(peer, result) : result;
      if (this.#held.size >= MAX_HELD_PULLS) return { ...result, retryAfter: CROWDED_RETRY_MS };
      held.nap = new AbortController();
      this.#held.add(held);
      await sleep(Math.min(left, result.retryAfter ?? left), held.nap.signal);
      this.#held.delete(held);
      // A member that has let a lease run out may be dead, and its own pull must not be what gets those events.
      if (held.isEnded || peer?.isClosed || Date.now() >= ownDeadline) return result;
    }
  }

  /** Has pulls look again: those of one group, or of all. */
  wake(group?: string): void {
    for (const held of this.#held) if (group === undefined || held.group === group) held.nap?.abort();
    const parked = this.#parkedPeers();
    for (const peer of parked) {
      peer.setNote(PARKED, undefined);
      peer.send(`{"op":"${GROUPS_READY}"}`);
    }
    parked.clear();
  }

  end(group: string, id: string): void {
    for (const held of this.#held) {
      if (held.group !== group || held.id !== id) continue;
      held.isEnded = true;
      held.nap?.abort();
    }
  }

  /** The topic is being deleted. */
  close(): void {
    this.#isClosed = true;
    this.wake();
  }

  forget(peer: Peer): void {
    this.#parked?.delete(peer);
  }

  #park(peer: Peer, result: PullResult<string>): PullResult<string> {
    this.#parkedPeers().add(peer);
    peer.setNote(PARKED, true);
    return { ...result, parked: true };
  }

  #parkedPeers(): Set<Peer> {
    this.#parked ??= new Set([...this.#groups.core.sockets.peers()].filter((peer) => peer.note(PARKED)));
    return this.#parked;
  }
}
