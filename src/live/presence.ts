import { internalsOf, type TopicInternals } from "../client/internals.ts";
import type { Topic } from "../client/topic.ts";
import { abortError, ignore, scope } from "../client/waiting.ts";
import { EventTarget } from "../events/event-target.ts";
import type { Off } from "../events/types.ts";
import type { Duration } from "../protocol/duration.ts";
import { TidelogError } from "../protocol/errors.ts";
import { checkJsonValue, exceedsBytes } from "../protocol/json.ts";
import { MAX_STATE_BYTES } from "../protocol/limits.ts";
import type { Member, MemberList, PresenceFrame } from "../protocol/live.ts";
import { type AnyTopic, Claim, leaseOf } from "./claim.ts";
import { type MemberChange, MemberSet } from "./member-set.ts";

export interface PresenceOptions<State = unknown> {
  /** Join at once, with this state. Without it, it only watches until `join` is called. */
  state?: State;
  /** How long the member stays listed if this page vanishes: from `"1s"` to `"10m"`. The default is `"30s"`. */
  lease?: Duration;
  /** Closes it. */
  signal?: AbortSignal;
}

export interface PresenceEvents<State = unknown> {
  join: Member<State>;
  update: Member<State>;
  leave: Member<State>;
}

function toLine(state: unknown = null): string {
  checkJsonValue(state, "state");
  const line = JSON.stringify(state);
  if (!exceedsBytes(line, MAX_STATE_BYTES)) return line;
  throw new TidelogError("too_large", `A member's state may have ${MAX_STATE_BYTES} bytes of JSON at most`);
}

/** Who is on a topic, and this page's own place among them. Those who are there at the start each give a `join`. */
export class Presence<State = unknown> extends EventTarget<PresenceEvents<State>> {
  /** Resolves when the members are first known, and the server has the `state` that was given at the start. */
  readonly ready: Promise<void>;
  readonly #topic: TopicInternals<object>;
  readonly #life: AbortController;
  readonly #ttl: number;
  readonly #copy: MemberSet<State>;
  readonly #changes = new EventTarget<{ change: undefined }>();
  #members: readonly Member<State>[] = [];
  #own: { claim: Claim; life: AbortController } | undefined;
  #line = "";
  #error: TidelogError | undefined;

  /** @internal */
  constructor(topic: TopicInternals<object>, { state, lease, signal: closing }: PresenceOptions<State>) {
    super();
    this.#topic = topic;
    this.#ttl = leaseOf(lease);
    this.subscribe = this.subscribe.bind(this);
    const line = state === undefined ? undefined : toLine(state);
    this.#life = scope(closing, topic.signal);
    const { signal } = this.#life;
    const list = (): Promise<MemberList<State>> => topic.request("/presence", { signal });
    this.#copy = new MemberSet(list, (changes) => this.#changed(changes));
    const watch: Claim<{ version: number }> = new Claim(topic, {
      op: "presence.watch",
      ttl: this.#ttl,
      signal,
      failed: (error) => this.#fail(error),
      granted: ({ version }) => this.#copy.take({ op: "presence", to: version }),
      frame: (frame) => {
        if (frame.op === "presence")
          this.#copy.take(frame as PresenceFrame<State>).catch(() => watch.refresh().catch(ignore));
      },
    });
    this.ready = Promise.all([watch.ready, line && this.#enter(line)]).then(ignore);
    this.ready.catch(ignore);
  }

  /** One for each tab or client. It is a new array after each change, and the same one until then. */
  get members(): readonly Member<State>[] {
    return this.#members;
  }

  /** The `members`, under the name that every live value has. */
  get state(): readonly Member<State>[] {
    return this.#members;
  }

  /** Why it has stopped following the members. A `join` that is refused rejects, and is not told here. */
  get error(): TidelogError | undefined {
    return this.#error;
  }

  /** The distinct users among the members: someone with three tabs is here once. */
  get users(): string[] {
    return [...new Set(this.#members.map(({ user }) => user))];
  }

  /** This object's own member, while it is listed. */
  get self(): Member<State> | undefined {
    const id = this.#own?.claim.id;
    return id === undefined ? id : this.#members.find((member) => member.id.startsWith(`${id}@`));
  }

  /** Calls `listener` with the members now, and after each batch of changes or `error`. It needs no `this`. */
  subscribe(listener: (members: readonly Member<State>[]) => void): Off {
    listener(this.#members);
    return this.#changes.on("change", () => listener(this.#members));
  }

  /** Becomes a member, or replaces the state, and resolves when the server has it. It lasts across reconnects. */
  async join(state: State): Promise<void> {
    return this.#enter(toLine(state));
  }

  /** Replaces the state of a member. Of updates that come faster than they can be sent, only the last is. */
  async update(state: State): Promise<void> {
    if (!this.#own) throw new TidelogError("conflict", "This presence is not a member: call join() first");
    return this.join(state);
  }

  /** Stops being a member, and goes on watching. */
  leave(): void {
    this.#own?.life.abort();
    this.#own = undefined;
  }

  close(): void {
    this.leave();
    this.#life.abort();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  #enter(line: string): Promise<void> {
    if (this.#life.signal.aborted) return Promise.reject(abortError(this.#life.signal));
    this.#line = line;
    if (this.#own) return this.#own.claim.refresh();
    const life = scope(this.#life.signal);
    const failed = (): void => this.leave();
    const options = {
      op: "presence.join",
      ttl: this.#ttl,
      signal: life.signal,
      line: () => this.#line,
      failed,
    } as const;
    this.#own = { claim: new Claim(this.#topic, options), life };
    return this.#own.claim.ready;
  }

  #fail(error: TidelogError): void {
    this.#error = error;
    this.#changes.emit("change");
  }

  #changed(changes: MemberChange<State>[]): void {
    if (this.#life.signal.aborted) return;
    this.#members = [...this.#copy.members.values()];
    for (const [type, member] of changes) this.emit(type, member);
    this.#changes.emit("change");
  }
}

/** Watches who is on a topic. With a `state`, or after `join`, this page is one of them. */
export function presence<State = unknown>(topic: AnyTopic, options: PresenceOptions<State> = {}): Presence<State> {
  return new Presence(internalsOf(topic as Topic<object>), options);
}

/** Who is on a topic now. It takes one HTTP request, and no socket. */
export async function listPresence<State = unknown>(
  topic: AnyTopic,
  { signal }: { signal?: AbortSignal } = {},
): Promise<Member<State>[]> {
  return (await internalsOf(topic as Topic<object>).request<MemberList<State>>("/presence", { signal })).members;
}
