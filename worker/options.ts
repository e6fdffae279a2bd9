import type { AnyEvents, Selector } from "../src/events/types.ts";
import type { TopicSettings } from "../src/protocol/settings.ts";
import type { DemoOptions } from "./features/files/index.ts";
import type { EdgeConsumer, WithHandler } from "./features/groups/options.ts";
import type { PresenceHookOptions } from "./features/live/options.ts";
import type { RuleEvents, RuleOptions } from "./features/rules/options.ts";
import type { SagaOptions } from "./features/sagas/options.ts";
import type { WebhookConsumer } from "./features/webhooks/options.ts";
import type { TidelogEnv } from "./kernel/index.ts";
import type { BackupOptions } from "./scale/backups/options.ts";
import type { TopicLocation } from "./scale/location.ts";
import type { AccessOptions, MountOptions } from "./transport/index.ts";

/** What a `types` option lists. */
type Listed<Types> = unknown extends Types ? string : Types extends readonly (infer Each)[] ? Each : NonNullable<Types>;

/**
 * A consumer that is written out in the list. Its events are typed if its schema has all its `types`. Any other may be
 * given events that the schema does not define.
 */
type InlineConsumer<Env, T, P> = unknown extends T
  ? EdgeConsumer<Env>
  : string extends P
    ? EdgeConsumer<Env>
    : [P] extends [Selector<T, P>]
      ? WithHandler<Env, T & object, P, AnyEvents>
      : EdgeConsumer<Env>;

type Consumers<Env> = readonly (EdgeConsumer<Env> | WebhookConsumer<Env>)[];

/** Only a list whose places are known types each consumer by itself. */
type ConsumersOf<Env, Schemas extends readonly unknown[], Types> = number extends Schemas["length"]
  ? Consumers<Env>
  : readonly [
      ...{
        [At in keyof Schemas]?:
          | InlineConsumer<Env, Schemas[At], Listed<Types[At & keyof Types]>>
          | WebhookConsumer<Env>;
      },
      ...Consumers<Env>,
    ];

/** It demands nothing. The compiler infers from both branches of a condition, and so learns `Wanted` from `Shape`. */
type Inferring<Wanted, Shape> = [Wanted] extends [never] ? Shape : unknown;

/** `Schemas` has the events of each consumer's `schema`, and `Types` each one's `types`. */
interface ConsumerOptions<Env, Schemas extends readonly unknown[], Types extends readonly unknown[]> {
  consumers?: NoInfer<ConsumersOf<Env, Schemas, Types>> &
    Inferring<Env, Consumers<Env>> &
    Inferring<Schemas, readonly [...{ [At in keyof Schemas]: { schema?: { "~events"?: Schemas[At] } } }]> &
    Inferring<Types, readonly [...{ [At in keyof Types]: { types?: Types[At] } }]>;
}

export interface WorkerOptions<
  Env extends TidelogEnv = TidelogEnv,
  Events extends RuleEvents = RuleEvents,
  Pattern extends string = string,
  PresencePattern extends string = string,
  Schemas extends readonly unknown[] = readonly unknown[],
  Types extends readonly unknown[] = readonly unknown[],
> extends AccessOptions<Env>,
    ConsumerOptions<Env, Schemas, Types>,
    SagaOptions<Env>,
    RuleOptions<Env, Events, Pattern>,
    PresenceHookOptions<Env, PresencePattern>,
    BackupOptions,
    MountOptions,
    DemoOptions {
  /** Settings and a location by topic glob. Where several match, later ones go over earlier ones. */
  topics?: Record<string, TopicSettings & TopicLocation>;
}
