// One name is another object in each jurisdiction, so a change of jurisdiction would make a topic look empty. The
// object of that name in none is therefore its registrar: it holds the topic itself, or knows which jurisdiction does.

import { quote, TidelogError } from "../../src/protocol/errors.ts";
import { type Feature, type FeatureHooks, type Operation, OWN_OBJECT_ONLY } from "../contract/index.ts";
import { overloaded, type Signature, TRUSTED } from "../kernel/index.ts";
import { declaredLocation, declaredLocations, stubAt, type TopicLocation } from "./location.ts";
import type { Placed } from "./placement.ts";
import { callObject, fromAnswer, type TopicStub } from "./rpc.ts";

type Jurisdiction = TopicLocation["jurisdiction"];

/** In the registrar: the jurisdiction that may hold the topic. It is checked before it is believed. */
const HOLDER = "residence.holder";
/** In a jurisdiction: the registrar knows of this topic. */
const REGISTERED = "residence.registered";
const INTERNAL = { right: "internal", idempotent: true, whileRestoring: true, partitions: OWN_OBJECT_ONLY } as const;

/** Retryable, so that clients keep their events until the configuration is mended. */
function livesElsewhere(topic: string, jurisdiction: Jurisdiction): TidelogError {
  const where = jurisdiction ? `in the jurisdiction ${quote(jurisdiction)}` : "outside any jurisdiction";
  const mend = `give it jurisdiction: ${JSON.stringify(jurisdiction ?? null)} in the Worker's topics and deploy again`;
  return new TidelogError("unavailable", `${quote(topic)} exists ${where}, and cannot move: ${mend}`);
}

/** Keeps a topic's own object from serving a name that is in use in another jurisdiction. */
export class Residence {
  readonly #topic: Placed;
  readonly #here: Jurisdiction;
  /** The registrar has said that the topic is nowhere else. */
  #isVacant = false;
  /** This object may create the topic at any moment, so no other must. */
  #isClaimed = false;
  /** How many claims the registrar has taken, which shows one that came while it was asking. */
  #claims = 0;
  #pending: Promise<void> | undefined;

  constructor(topic: Placed) {
    this.#topic = topic;
    // A partition is reached only through the topic's own object. A Worker that gives Tidelog a binding which it has
    // restricted itself declares no location, and may use one name in several jurisdictions.
    const isManaged = topic.partition === undefined && declaredLocations().length > 0;
    this.#here = isManaged ? (topic.origin.ctx.id.jurisdiction as Jurisdiction) : undefined;
  }

  get holdsTopic(): boolean {
    return this.#isStored || this.#isClaimed || !!this.#pending;
  }

  /** Gives nothing if a call may go on. Otherwise ask again after the promise, which keeps calls in their order. */
  admit(isWrite: boolean): Promise<void> | undefined {
    const work = this.#pending ? undefined : this.#here ? this.#register(isWrite) : this.#takeBack(isWrite);
    this.#pending ??= work?.finally(() => {
      this.#pending = undefined;
    });
    return this.#pending;
  }

  /** In the registrar: refuses unless the topic is in `jurisdiction` or nowhere. */
  async consult(jurisdiction: Jurisdiction, claims: boolean): Promise<void> {
    const { name, state } = this.#topic;
    while (this.#holder && this.#holder !== jurisdiction) await this.#forgetHolder();
    if (this.#isStored || this.#isClaimed) throw livesElsewhere(name, undefined);
    if (!claims) return;
    this.#claims++;
    if (!this.#holder) state.set(HOLDER, jurisdiction);
  }

  /** In the registrar: stores nothing more of a topic that has been deleted, unless it is in use again. */
  async release(): Promise<void> {
    if (this.#holder) await this.#forgetHolder();
    await this.#topic.lifetime.tidy();
  }

  hooks(): FeatureHooks {
    // A topic can also begin with its settings, a group or a revocation. If this fails, the next call tries again.
    const register = (): void => void (this.#here && this.admit(false)?.catch(() => {}));
    return {
      configured: register,
      revoked: register,
      dump: () => ({ state: [REGISTERED] }),
      lasting: () => ({ [HOLDER]: this.#holder }),
      deleted: async () => {
        // A note that stays is harmless, as it is checked.
        if (this.#here) await this.#ask(undefined, release, {}).catch(() => {});
      },
    };
  }

  get #holder(): Jurisdiction {
    return this.#topic.state.get<Jurisdiction>(HOLDER);
  }

  get #isStored(): boolean {
    return !!this.#topic.meta || this.#topic.restoring.id !== undefined || this.#topic.access.revocations.length > 0;
  }

  #register(isWrite: boolean): Promise<void> | undefined {
    const { state } = this.#topic;
    if (state.get(REGISTERED)) return undefined;
    // A read leaves nothing behind of a topic that does not exist.
    const claims = isWrite || this.#isStored;
    if (this.#isClaimed && this.#isStored) state.set(REGISTERED, true);
    if (claims ? this.#isClaimed : this.#isVacant) return undefined;
    return this.#ask(undefined, consult, { jurisdiction: this.#here, claims }).then(() => {
      this.#isVacant = true;
      this.#isClaimed = claims;
    });
  }

  #takeBack(isWrite: boolean): Promise<void> | undefined {
    if (this.#holder) return this.#forgetHolder();
    this.#isClaimed ||= isWrite;
    return undefined;
  }

  /** Refuses if the topic is still where the registrar has noted it. */
  async #forgetHolder(): Promise<void> {
    const topic = this.#topic;
    const [holder, claims] = [this.#holder, this.#claims];
    if (await this.#ask(holder, holds, {})) throw livesElsewhere(topic.name, holder);
    if (!topic.isCurrent) throw overloaded();
    if (claims === this.#claims) topic.state.set(HOLDER, undefined);
  }

  async #ask<Input, Result>(
    jurisdiction: Jurisdiction,
    { name: op }: Signature<Input, Result>,
    input: Input,
  ): Promise<Result> {
    const { env, name, origin } = this.#topic;
    const attempt = async () => {
      const depth = await origin.budget.spend();
      const stub = stubAt(env.TIDELOG_TOPICS, name, { ...declaredLocation(name), jurisdiction }) as TopicStub;
      return stub.call(op, input, TRUSTED, [], undefined, depth);
    };
    return fromAnswer(await callObject(true, attempt));
  }
}

const consult: Operation<{ jurisdiction: Jurisdiction; claims: boolean }, void, Placed> = {
  ...INTERNAL,
  name: "residence.consult",
  effect: "manage",
  run: (topic, { jurisdiction, claims }) => topic.use(Residence).consult(jurisdiction, claims),
};

const release: Operation<object, void, Placed> = {
  ...INTERNAL,
  name: "residence.release",
  effect: "manage",
  run: (topic) => topic.use(Residence).release(),
};

const holds: Operation<object, boolean, Placed> = {
  ...INTERNAL,
  name: "residence.holds",
  effect: "inspect",
  run: (topic) => topic.use(Residence).holdsTopic,
};

const operations = [consult, release, holds];

/** These pass between the objects of one name, and are not held to `admit`. */
export const isAboutResidence = (operation: object): boolean => operations.some((each) => each === operation);

export const residence: Feature<Placed> = { operations, hooks: (topic) => topic.use(Residence).hooks() };
