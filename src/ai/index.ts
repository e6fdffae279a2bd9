export { answerChat, type ChatPrompt } from "./answer.ts";
export type { FollowedChat } from "./follower.ts";
export { type ChatTransportOptions, chatTransport, type TopicChatTransport } from "./transport.ts";
export type { ChatRequest } from "./turns.ts";
