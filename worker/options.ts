import type { TopicSettings } from "../src/protocol/settings.ts";
import type { DemoOptions } from "./features/files/index.ts";
import type { EdgeConsumer } from "./features/groups/options.ts";
import type { PresenceHookOptions } from "./features/live/options.ts";
import type { RuleEvents, RuleOptions } from "./features/rules/options.ts";
import type { SagaOptions } from "./features/sagas/options.ts";
import type { WebhookConsumer } from "./features/webhooks/options.ts";
import type { TidelogEnv } from "./kernel/index.ts";
import type { BackupOptions } from "./scale/backups/options.ts";
import type { TopicLocation } from "./scale/location.ts";
import type { AccessOptions, MountOptions } from "./transport/index.ts";

interface ConsumerOptions<Env> {
  consumers?: readonly (EdgeConsumer<Env> | WebhookConsumer<Env>)[];
}

export interface WorkerOptions<
  Env extends TidelogEnv = TidelogEnv,
  Events extends RuleEvents = RuleEvents,
  Pattern extends string = string,
  PresencePattern extends string = string,
> extends AccessOptions<Env>,
    ConsumerOptions<Env>,
    SagaOptions<Env>,
    RuleOptions<Env, Events, Pattern>,
    PresenceHookOptions<Env, PresencePattern>,
    BackupOptions,
    MountOptions,
    DemoOptions {
  /** Settings and a location by topic glob. Where several match, later ones go over earlier ones. */
  topics?: Record<string, TopicSettings & TopicLocation>;
}
