import type { AnyEvents, EventType } from "../../../src/events/types.ts";
import type { Duration } from "../../../src/protocol/duration.ts";
import type { CloudEvent } from "../../../src/protocol/envelope.ts";
import type { DataToPublish } from "../../../src/protocol/published-as.ts";
import type { Right } from "../../../src/protocol/token.ts";
import type { TidelogEnv } from "../../kernel/index.ts";

type Segments<Pattern> = Pattern extends `${infer First}/${infer Rest}` ? First | Segments<Rest> : Pattern;

/** What the `{name}` segments of a topic pattern match. */
export type TopicParams<Pattern extends string> = string extends Pattern
  ? Record<string, string>
  : { [Segment in Segments<Pattern> as Segment extends `{${infer Name}}` ? Name : never]: string };

/** An event on its way in, as a rule gets it. What the rule leaves in it is what is stored. */
export type RuleEvent<T extends object = AnyEvents> = {
  [Type in EventType<T>]: {
    type: Type;
    data: DataToPublish<T, Type>;
    key: string | undefined;
    subject: string | undefined;
    /** The publisher's claim, or else the time of arrival. */
    time: string | undefined;
    /** Its further CloudEvents attributes, such as `traceparent`. */
    attributes: Record<string, unknown>;
    /** Empty for a message that is no event. */
    readonly id: string;
    /** When it is due, if it is scheduled. */
    readonly deliverAt: string | undefined;
  };
}[EventType<T>];

export interface RuleContext<Pattern extends string = string, Env = TidelogEnv> {
  readonly topic: string;
  readonly params: TopicParams<Pattern>;
  /** Who sent it. Empty in open mode. */
  readonly subject: string;
  /** The claims of their token, or those that `authorize` returned. */
  readonly claims: (Record<string, unknown> & { sub?: string }) | undefined;
  /** Their rights on this topic. */
  readonly rights: readonly Right[];
  readonly env: Env;
  /** Aborts when the hook has taken too long. */
  readonly signal: AbortSignal;
  /** Refuses with the code `rejected`. The sender gets the reason. */
  reject(reason: string): never;
}

/** Checks events as a reader would. What `defineEvents` and `collectionSchema` give fits. */
export interface RuleSchema<T = AnyEvents> {
  incoming(event: CloudEvent): CloudEvent | Promise<CloudEvent>;
  /** If it has these, an event of any other type is refused. */
  readonly definitions?: ReadonlyMap<string, unknown>;
  /** Set if the topic holds collections. */
  readonly holdsCollections?: true;
  /** Never set. A rule infers its events from this. */
  readonly "~events"?: T;
}

/** One change to a topic's collections, as `acceptChange` gets it. What the hook leaves in `value` is stored. */
export interface RowChange {
  /** A `reset` empties every collection, and its `type` and `key` are empty. A patch is an `update`. */
  readonly operation: "insert" | "update" | "delete" | "reset";
  /** The collection's `type`, which by default is its name. */
  readonly type: string;
  readonly key: string;
  /** The whole row as it will be. */
  value: Record<string, unknown> | undefined;
  /** The row as it is now, if there is one. */
  readonly before: Record<string, unknown> | undefined;
}

/** What a page gives to `project`. */
export interface RuleProjection {
  name: string;
  version?: number | string;
  initial: unknown;
  reduce(state: never, event: never): unknown;
  types?: string | readonly string[];
  /** With `"rebuild"`, a state that has to be built again starts at the earliest event that retention has kept. */
  onGap?: "fail" | "rebuild";
}

type EventsOf<T> = unknown extends T ? AnyEvents : T & object;

/** What may enter the topics that match a pattern. A hook refuses by calling `reject`, or by returning `false`. */
export interface Rule<Pattern extends string = string, T = unknown, Env = TidelogEnv> {
  /** Holds for events, signals and requests, whoever sends them. */
  schema?: RuleSchema<T>;
  /** Sees each event that a client sends, once, before it is stored. */
  accept?(event: RuleEvent<EventsOf<T>>, context: RuleContext<Pattern, Env>): unknown;
  acceptSignal?(event: RuleEvent<EventsOf<T>>, context: RuleContext<Pattern, Env>): unknown;
  acceptRequest?(event: RuleEvent<EventsOf<T>>, context: RuleContext<Pattern, Env>): unknown;
  /**
   * Sees the event that opens a client's stream, and cannot change it. No hook or schema sees the content, so without
   * this one a rule that checks events refuses clients' streams.
   */
  acceptStream?(event: Readonly<RuleEvent>, context: RuleContext<Pattern, Env>): unknown;
  /**
   * Sees the event that opened a stream which a client wants to stop. Its `attributes.authid` is the writer, unless that is
   * the Worker. Without this hook, anyone who may publish can stop any stream.
   */
  acceptStop?(event: Readonly<RuleEvent>, context: RuleContext<Pattern, Env>): unknown;
  /** Sees a member's state at each change and each renewal. It must not be async. */
  acceptPresence?(member: { state: unknown }, context: RuleContext<Pattern, Env>): unknown;
  /** Sees each change to a collection as it commits, with the row before it. It must not be async. */
  acceptChange?(change: RowChange, context: RuleContext<Pattern, Env>): unknown;
  /** The topic folds each event before it commits, refuses one at which `reduce` throws, and serves the state. */
  projection?: RuleProjection;
  /** How long the schema and the hook may take for one event. The default is 5 s, and the most 20 s. */
  timeout?: Duration;
}

/** For each pattern, the events that its schema has. */
export type RuleEvents = Record<string, unknown>;

export interface RuleOptions<
  Env = TidelogEnv,
  Events extends RuleEvents = RuleEvents,
  Pattern extends string = string,
> {
  /** Rules by topic pattern, such as `rooms/{id}`. The first that matches applies. */
  rules?: { [Each in keyof Events]: Rule<Each & string, Events[Each], Env> } & { [Each in Pattern]: unknown };
}
