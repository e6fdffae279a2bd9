// A member's state is checked by the topic's rule, in the object that holds the member's socket.

export { judgePresence, type TopicParams } from "../rules/index.ts";
