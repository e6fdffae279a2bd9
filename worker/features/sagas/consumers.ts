import { matchesAny } from "../../../src/events/pattern.ts";
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import type { Reach } from "../../contract/index.ts";
import type { TidelogEnv } from "../../kernel/index.ts";
import type { Start } from "./instances.ts";
import { startSaga } from "./instances.ts";
import type { EdgeConsumer, EdgeContext, EdgeEvent } from "./needs.ts";
import type { AnySaga, SagaEvent, SagaOptions } from "./options.ts";
import { endWaits } from "./waits.ts";

/** Long enough to outlast an outage of Workflows of some hours. */
const RETRY = { attempts: 50, delay: "1s", maxDelay: "10m" } as const;
const CONCURRENCY = 10;

function consumerOf(name: string, saga: AnySaga, reach: Reach): EdgeConsumer<TidelogEnv> {
  const starters = [saga.on].flat();
  const awaited = [saga.waitsFor ?? []].flat();
  if (typeof saga.run !== "function" || starters.length === 0 || !starters.every(Boolean)) {
    throw new TidelogError(
      "invalid_argument",
      `The saga ${quote(name)} needs a topic, the types that it starts "on", and "run"`,
    );
  }
  const deliver = async (
    { attributes, offset, id }: EdgeEvent,
    { env, topic }: EdgeContext<TidelogEnv>,
  ): Promise<void> => {
    const event = { ...attributes, id, offset } as SagaEvent;
    const isAmong = (types: string[]): boolean => matchesAny(types, event.type);
    const ref = reach(env, topic);
    if (isAmong(awaited)) await ref.call(endWaits, { saga: name, event });
    if (!isAmong(starters)) return;
    const start: Start = { saga: name, event, progress: saga.progress?.(event, topic) ?? `${topic}/sagas` };
    await ref.call(startSaga, start);
  };
  return {
    group: `saga.${name}`,
    topic: saga.topic,
    types: [...starters, ...awaited],
    from: "start",
    concurrency: CONCURRENCY,
    retry: RETRY,
    handler: (event, context) =>
      deliver(event, context).catch((error: unknown) => {
        if (error instanceof TidelogError && !error.retryable) context.reject(error);
        else context.fail(error);
      }),
  } satisfies EdgeConsumer<TidelogEnv>;
}

/** Each saga hears of events as a consumer group does, so with its leases, retries and dead letters. */
export function sagaConsumers({ sagas = {} }: SagaOptions<TidelogEnv>, reach: Reach): EdgeConsumer<TidelogEnv>[] {
  return Object.entries(sagas).map(([name, saga]) => consumerOf(name, saga, reach));
}
