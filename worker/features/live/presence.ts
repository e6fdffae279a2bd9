import { hash } from "../../../src/protocol/hash.ts";
import { MAX_CHANGE_CHARS } from "../../../src/protocol/limits.ts";
import type { SharedClaim } from "../../transport/index.ts";
import { memberId } from "./claim.ts";

/** Who is present. Changes gather, and take effect together, so that many of them cost each watcher one frame. */
export class Presence {
  /** By member, then by claim: one that has reconnected has two until its old socket is found dead. */
  readonly #claims = new Map<string, Map<string, SharedClaim>>();
  /** Each member's JSON, as watchers last heard it. */
  readonly #shown = new Map<string, string>();
  readonly #changed = new Set<string>();
  /** A digest rather than a count, so that it comes out the same when the presence is rebuilt after hibernation. */
  #version: number | undefined;
  #list: string | undefined;

  get version(): number {
    return this.#version ?? 0;
  }

  /** A `MemberList`. */
  get list(): string {
    this.#list ??= `{"version":${this.version},"members":[${[...this.#shown.values()].join(",")}]}`;
    return this.#list;
  }

  set(key: string, claim: SharedClaim): void {
    const id = memberId(claim);
    this.#claims.set(id, (this.#claims.get(id) ?? new Map()).set(key, claim));
    this.#changed.add(id);
  }

  delete(key: string, claim: SharedClaim): void {
    const id = memberId(claim);
    const claims = this.#claims.get(id);
    if (claims?.delete(key) && claims.size === 0) this.#claims.delete(id);
    this.#changed.add(id);
  }

  /** Applies the changes, and returns the frame that tells of them, if there is anything to tell. */
  publish(): string | undefined {
    const from = this.#version;
    const set: string[] = [];
    const left: string[] = [];
    let to = this.version;
    for (const id of this.#changed) {
      const [before, after] = [this.#shown.get(id), this.#textOf(id)];
      if (before === after) continue;
      to = (to - (before ? hash(before) : 0) + (after ? hash(after) : 0)) >>> 0;
      if (after) this.#shown.set(id, after) && set.push(after);
      else this.#shown.delete(id) && left.push(id);
    }
    this.#changed.clear();
    this.#version = to;
    if (from !== undefined && set.length + left.length === 0) return undefined;
    this.#list = undefined;
    const frame = `{"op":"presence","from":${from},"to":${to},"set":[${set.join(",")}],"left":${JSON.stringify(left)}}`;
    // Just after a wake, what the watchers have is not known.
    return from === undefined || frame.length > MAX_CHANGE_CHARS ? `{"op":"presence","to":${to}}` : frame;
  }

  /** A member's newest claim, whether or not watchers have heard of it. */
  claimOf(id: string): SharedClaim | undefined {
    return [...(this.#claims.get(id)?.values() ?? [])].sort((a, b) => b.at - a.at)[0];
  }

  claims(): SharedClaim[] {
    return Array.from(this.#claims.keys(), (id) => this.claimOf(id) as SharedClaim);
  }

  #textOf(id: string): string | undefined {
    const newest = this.claimOf(id);
    return newest && `{"id":${JSON.stringify(id)},"user":${JSON.stringify(newest.user)},"state":${newest.value}}`;
  }
}
