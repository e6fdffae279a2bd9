// The multiplexed socket, as `docs/socket.md` describes it. Each message is a channel's number, one of the marks
// below, and any text. A channel stands for a socket to one topic.

/** In place of a topic in the socket's path. No topic has this name, so a server that cannot multiplex says so. */
export const MANY_TOPICS = "*";

/** From the client it opens a channel, and `{ topic, token }` follows. From the server it confirms that it heard. */
export const OPEN = "+";
/** A frame of the channel's topic follows. */
export const FRAME = " ";
export const CLOSE = "-";
/** In place of the first frame: open a socket for this topic alone. */
export const DECLINE = "!";
/** From the server, with the number 0. The client sends the whole message back. */
export const PROBE = "?";

/** Matches every text, with the number and the mark if it has them. */
export const MESSAGE_HEAD: RegExp = /^(\d*)(.?)/;
