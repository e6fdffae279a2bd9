import type { Member, MemberList, PresenceFrame } from "../protocol/live.ts";
import { MAX_EARLY_FRAMES } from "./limits.ts";

export type MemberChange<State> = [type: "join" | "update" | "leave", member: Member<State>];

/** A copy of the members: listed once, then kept by frames, and listed again whenever a frame does not fit. */
export class MemberSet<State> {
  readonly members: Map<string, Member<State>> = new Map();
  readonly #list: () => Promise<MemberList<State>>;
  readonly #changed: (changes: MemberChange<State>[]) => void;
  #version = 0;
  #early: PresenceFrame<State>[] = [];
  #listing: Promise<void> | undefined;

  constructor(list: () => Promise<MemberList<State>>, changed: (changes: MemberChange<State>[]) => void) {
    this.#list = list;
    this.#changed = changed;
  }

  /** Resolves when the copy is at least as new as the frame. */
  async take(frame: PresenceFrame<State>): Promise<void> {
    if (!this.#listing && this.#follow(frame)) return;
    this.#early = [...this.#early, frame].slice(-MAX_EARLY_FRAMES);
    this.#listing ??= this.#relist();
    return this.#listing;
  }

  #follow({ from, to, set = [], left = [] }: PresenceFrame<State>): boolean {
    if (from === this.#version) this.#apply(to, set, left);
    return to === this.#version;
  }

  async #relist(): Promise<void> {
    try {
      while (this.#early.length) {
        // A list that is asked for now covers these.
        this.#early = [];
        const { version, members } = await this.#list();
        const present = new Set(members.map(({ id }) => id));
        this.#apply(
          version,
          members,
          [...this.members.keys()].filter((id) => !present.has(id)),
        );
        // Those that came meanwhile may be older than the list. It is enough that the last one fits.
        if (this.#early.map((frame) => this.#follow(frame)).at(-1)) this.#early = [];
      }
    } finally {
      this.#listing = undefined;
    }
  }

  #apply(version: number, set: Member<State>[], left: string[]): void {
    const { members } = this;
    const changes: MemberChange<State>[] = [];
    for (const id of left) {
      const old = members.get(id);
      if (old) members.delete(id) && changes.push(["leave", old]);
    }
    for (const member of set) {
      const old = members.get(member.id);
      if (old && JSON.stringify(old.state) === JSON.stringify(member.state)) continue;
      members.set(member.id, member);
      changes.push([old ? "update" : "join", member]);
    }
    this.#version = version;
    if (changes.length) this.#changed(changes);
  }
}
