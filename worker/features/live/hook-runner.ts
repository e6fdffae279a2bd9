import { within } from "../../../src/handlers/deadline.ts";
import { withRetry } from "../../../src/handlers/with-retry.ts";
import { quote } from "../../../src/protocol/errors.ts";
import type { Member } from "../../../src/protocol/live.ts";
import type { FeatureHooks, Scope } from "../../contract/index.ts";
import type { SharedClaim } from "../../transport/index.ts";
import { memberId } from "./claim.ts";
import { type DeclaredHooks, presenceHooksFor } from "./declaration.ts";
import { KNOWN_MEMBER_TABLES, KnownMembers } from "./known-members.ts";
import { CHECK_MEMBERS_MS, HOOK_RETRY, HOOK_TIMEOUT_MS, MAX_WAITING_MEMBERS } from "./limits.ts";
import type { PresenceContext, PresenceHooks } from "./options.ts";
import { Participants } from "./participants.ts";

function toMember(claim: SharedClaim): Member {
  return { id: memberId(claim), user: claim.user, state: JSON.parse(claim.value) };
}

/** Calls the Worker's presence hooks, one at a time, until they have been told what is so. No member waits for it. */
class HookRunner {
  readonly known: KnownMembers;
  /** The one in use now: members outlast a delete. */
  #topic: Scope;
  readonly #participants: Participants;
  /** The members that may need a hook, in order. The claim is kept for one that is gone before its turn. */
  readonly #changed = new Map<string, SharedClaim | undefined>();
  #hasCompared = false;
  #isRunning = false;

  constructor(topic: Scope) {
    this.known = new KnownMembers(topic);
    this.#topic = topic;
    this.#participants = topic.useLasting(Participants);
    this.#participants.onMember = (claim) => this.#note(claim);
    for (const claim of this.#participants.members()) this.#note(claim);
  }

  moveTo(topic: Scope): void {
    this.#topic = topic;
    this.known.moveTo(topic);
  }

  /** The timer. It ends the leases that are over, and takes up what a crash has left. */
  async check(): Promise<number | undefined> {
    if (!this.known.isOccupied) return undefined;
    await this.#participants.refresh();
    this.start();
    return Date.now() + CHECK_MEMBERS_MS;
  }

  checkLater(): void {
    this.#topic.timers.set("presence", Date.now() + CHECK_MEMBERS_MS);
  }

  start(): void {
    if (this.#isRunning) return;
    this.#isRunning = true;
    this.#run().catch(console.error);
  }

  get #declared(): DeclaredHooks {
    return presenceHooksFor(this.#topic.name) ?? { hooks: {}, params: {} };
  }

  #note(claim: SharedClaim): void {
    const id = memberId(claim);
    const isPassing = !this.#participants.member(id) && !this.known.all().has(id);
    if (isPassing && this.#changed.size > MAX_WAITING_MEMBERS) this.#changed.delete(id);
    else this.#changed.set(id, claim);
    this.start();
  }

  async #run(): Promise<void> {
    const { known } = this;
    try {
      // It may have been started by `load` itself, or halfway through a change.
      await undefined;
      await this.#participants.load();
      if (!this.#hasCompared) for (const id of known.all().keys()) this.#changed.set(id, this.#changed.get(id));
      this.#hasCompared = true;
      do {
        // A map's iterator also gives what is added meanwhile.
        for (const [id, claim] of this.#changed) {
          this.#changed.delete(id);
          await this.#tellOf(id, claim);
        }
        if (known.isOccupied && known.all().size === 0 && this.#changed.size === 0) await this.#tellEmpty();
      } while (this.#changed.size > 0);
    } finally {
      this.#isRunning = false;
    }
  }

  async #tellOf(id: string, last: SharedClaim | undefined): Promise<void> {
    const { known } = this;
    const { hooks } = this.#declared;
    const claim = this.#participants.member(id) ?? last;
    if (claim && !known.all().get(id)?.hasJoined) {
      // Stored first, so that `leave` follows whatever becomes of this call.
      known.set(id, { user: claim.user, hasJoined: !hooks.join });
      this.checkLater();
      if (hooks.join) {
        await this.#call("join", (context) => hooks.join?.(toMember(claim), context));
        known.set(id, { user: claim.user, hasJoined: true });
      }
    }
    const user = known.all().get(id)?.user;
    if (user === undefined || this.#participants.member(id)) return;
    // A change that came during `join` is dealt with here.
    this.#changed.delete(id);
    await this.#call("leave", (context) => hooks.leave?.({ id, user }, context));
    known.delete(id);
  }

  async #tellEmpty(): Promise<void> {
    await this.#call("empty", (context) => this.#declared.hooks.empty?.(context));
    this.known.emptied();
    // The members may be all that a topic which does not exist had stored.
    await this.#topic.lifetime.tidy();
  }

  async #call(hook: keyof PresenceHooks, call: (context: PresenceContext) => unknown): Promise<void> {
    const { hooks, params } = this.#declared;
    const { name, env } = this.#topic;
    const participants = this.#participants;
    const what = `The presence hook ${hook} of ${quote(name)}`;
    const attempt = (): Promise<unknown> => {
      const life = new AbortController();
      const context: PresenceContext = {
        topic: name,
        params,
        env,
        signal: life.signal,
        get members() {
          return participants.members().map(toMember);
        },
      };
      const run = (): unknown => this.#topic.runHandler(() => call(context));
      return within({ timeout: HOOK_TIMEOUT_MS }, what, run, (error) => life.abort(error));
    };
    if (hooks[hook]) await withRetry(HOOK_RETRY, attempt).catch((error) => console.error(`${what} failed:`, error));
  }
}

/** A topic for which the Worker has no presence hooks pays nothing. */
export function runPresenceHooks(topic: Scope): FeatureHooks {
  let runner: HookRunner | undefined;
  // A development server can add hooks to a topic that is awake.
  const follow = (): HookRunner | undefined => {
    if (runner || !presenceHooksFor(topic.name)) return runner;
    runner = topic.useLasting(HookRunner);
    runner.moveTo(topic);
    return runner;
  };
  follow();
  return {
    timers: { presence: () => runner?.check() },
    // After a wake, a member who has left is in no change: only a comparison finds it.
    claimed: async () => follow()?.start(),
    dump: () => ({ tables: [KNOWN_MEMBER_TABLES] }),
    deleting: () => void runner?.known.all(),
    lasting: () => runner?.known.lasting ?? {},
    deleted() {
      if (runner?.known.isOccupied) runner.checkLater();
    },
  };
}
