import type { GlobalRevocations } from "../../kernel/index.ts";
import type { TopicRef } from "../endpoint.ts";

/** A request can last, as a slow upload or an SSE response does, so its caller is checked again before each call. */
export function recheckingCaller(topic: TopicRef, revocations: GlobalRevocations): TopicRef {
  const { name, caller } = topic;
  return {
    name,
    caller,
    socket: () => topic.socket(),
    async call(operation, input, options) {
      if (!revocations.allows(caller)) await revocations.confirm(caller);
      return topic.call(operation, input, options);
    },
  };
}
