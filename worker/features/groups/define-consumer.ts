import type { AnyEvents, EventPattern, EventType } from "../../../src/events/types.ts";
import type { TidelogEnv } from "../../kernel/index.ts";
import type { EdgeConsumer, WithHandler } from "./options.ts";

/** Gives a consumer back as it is. It types the handler's events from the `schema`, and narrows them to the `types`. */
export function defineConsumer<
  Env = TidelogEnv,
  T extends object = AnyEvents,
  const P extends EventPattern<T> = EventType<T>,
>(
  consumer: WithHandler<Env, NoInfer<T>, NoInfer<P>> & {
    schema?: { readonly "~events"?: T };
    types?: P | readonly P[];
  },
): EdgeConsumer<Env> {
  return consumer as EdgeConsumer<Env>;
}
