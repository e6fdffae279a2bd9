// All that the layers above may use of the transport.

export * from "./access/options.ts";
export * from "./claims.ts";
export * from "./connection.ts";
export * from "./endpoint.ts";
export * from "./http/app.ts";
export * from "./http/base-path.ts";
export * from "./http/batch.ts";
export * from "./http/body.ts";
export * from "./http/follower.ts";
export * from "./http/held-body.ts";
export * from "./http/long-poll.ts";
export * from "./http/problem.ts";
export * from "./http/responses.ts";
export * from "./http/routes.ts";
export * from "./socket/parse-frame.ts";
export * from "./socket/routes.ts";
export * from "./socket/sockets.ts";
export * from "./socket/upgrade.ts";
export * from "./updates.ts";
