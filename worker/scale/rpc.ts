// How objects are named and called. During a deploy two releases talk through this, so it only ever grows.

import { withRetry } from "../../src/handlers/with-retry.ts";
import { fromProblem, type Problem, type TidelogError, toProblem } from "../../src/protocol/errors.ts";
import { Moved } from "../contract/index.ts";
import { type Caller, type TidelogEnv, toPublicError } from "../kernel/index.ts";
import { OWN_OBJECT } from "../transport/index.ts";
import type { CallBudget } from "./call-budget.ts";
import { declaredLocation, stubAt, type TopicLocation } from "./location.ts";

/** An error crosses RPC without its members, so it is returned as data. */
export interface Answer {
  result?: unknown;
  error?: Problem;
  /** The call was not run: the topic has this many partitions, or with 1, its own object is the one to ask. */
  moved?: number;
}

/** `partitions` is given by a caller that has chosen this object because the topic has that many. */
export type Call = [op: string, input: unknown, caller: Caller, lines?: string[], partitions?: number, depth?: number];

export interface TopicStub extends Fetcher {
  call(...call: Call): Promise<Answer>;
}

/** An object that makes calls. */
export interface Origin {
  readonly ctx: DurableObjectState;
  readonly budget: CallBudget;
  /** Takes a call that the object makes to itself. */
  answer?(...call: Call): Promise<Answer>;
}

export async function toAnswer(work: () => unknown): Promise<Answer> {
  try {
    return { result: await work() };
  } catch (error) {
    return error instanceof Moved ? { moved: error.partitions } : { error: toProblem(toPublicError(error)) };
  }
}

export function fromAnswer<Result>({ result, error, moved }: Answer): Result {
  if (moved) throw new Moved(moved);
  if (error) throw fromProblem(error);
  return result as Result;
}

/** Tries an idempotent call again if its object restarts. One that is overloaded is left alone. */
export function callObject<T>(idempotent: boolean | undefined, attempt: () => Promise<T>): Promise<T> {
  const when = (error: unknown): boolean => (error as TidelogError).code === "unavailable";
  return withRetry({ attempts: idempotent ? 3 : 1, delay: 50, when }, () =>
    attempt().catch((error: unknown) => {
      throw toPublicError(error);
    }),
  );
}

/** The name of a topic's relay or partition. No topic's name has a star, so it is nobody else's. */
export function objectName(topic: string, index: number | undefined): string {
  return index === undefined ? topic : `${topic}*${index}`;
}

/** It throws for an object that was reached by its id. From a constructor that ends it, so its next start has a name. */
export function addressOf({ id: { name } }: DurableObjectState): { topic: string; index: number | undefined } {
  if (name === undefined) throw new Error("An object of Tidelog must be reached by its name, not by its id");
  return parseObjectName(name);
}

function parseObjectName(name: string): { topic: string; index: number | undefined } {
  const [, topic = name, index] = /^(.+)\*(\d+)$/s.exec(name) ?? [];
  return { topic, index: index === undefined ? undefined : Number(index) };
}

/** A topic's objects look for each other where they are themselves, even if the Worker has come to say otherwise. */
export function locationOf(name: string, origin: Origin | undefined): TopicLocation {
  const { topic } = parseObjectName(name);
  const declared = declaredLocation(topic);
  if (!origin || addressOf(origin.ctx).topic !== topic) return declared;
  return { ...declared, jurisdiction: origin.ctx.id.jurisdiction as TopicLocation["jurisdiction"] };
}

/** The stub of one of the objects that hold a topic's sockets. */
export function holderStub(env: TidelogEnv, topic: string, holder: number, origin: Origin | undefined): Fetcher {
  const location = locationOf(topic, origin);
  if (holder === OWN_OBJECT) return stubAt(env.TIDELOG_TOPICS, topic, location);
  return (env.TIDELOG_RELAYS && stubAt(env.TIDELOG_RELAYS, objectName(topic, holder), location)) as Fetcher;
}
