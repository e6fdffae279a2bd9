import type { Member } from "../../../src/protocol/live.ts";
import type { TidelogEnv } from "../../kernel/index.ts";
import type { TopicParams } from "./needs.ts";

export interface PresenceContext<Pattern extends string = string, Env = TidelogEnv> {
  readonly topic: string;
  readonly params: TopicParams<Pattern>;
  /** Who is present at this moment, which may be ahead of what the hooks have been told. */
  readonly members: readonly Member[];
  readonly env: Env;
  /** Aborts when the hook has taken too long. */
  readonly signal: AbortSignal;
}

/** What the Worker does when presence changes. A topic's hooks run one at a time, and one may run twice for a change. */
export interface PresenceHooks<Pattern extends string = string, Env = TidelogEnv> {
  join?(member: Member, context: PresenceContext<Pattern, Env>): unknown;
  leave?(member: Pick<Member, "id" | "user">, context: PresenceContext<Pattern, Env>): unknown;
  /** Follows the `leave` of the last member, unless another has joined by then. */
  empty?(context: PresenceContext<Pattern, Env>): unknown;
}

export interface PresenceHookOptions<Env = TidelogEnv, Pattern extends string = string> {
  /** Hooks by topic pattern, such as `rooms/{id}`. The first that matches applies. */
  presence?: { [Each in Pattern]: PresenceHooks<Each, Env> };
}
