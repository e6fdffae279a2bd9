export type { Member } from "../protocol/live.ts";
export { listPresence, type Presence, type PresenceEvents, type PresenceOptions, presence } from "./presence.ts";
export { type RemoteReplier, type RemoteReplyOptions, replyRemote, requestRemote } from "./remote.ts";
export { type SendOptions, type Signals, type SignalsOptions, signals } from "./signals.ts";
