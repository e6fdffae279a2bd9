// A member's state is checked by the topic's rule, in the object that holds the member's socket.

export { judgePresence } from "../rules/index.ts";
export type { TopicParams } from "../rules/options.ts";
