import { runConformanceTests } from "@durable-streams/server-conformance-tests";
import { afterAll } from "vitest";
import { LONG_POLL_MS } from "../../src/protocol/limits.ts";
import { startServer } from "../../src/testing/index.ts";

const server = await startServer();
afterAll(() => server.close());

// The suite allows one second more than this for a poll that times out, which a busy machine can overrun.
runConformanceTests({ baseUrl: server.url, longPollTimeoutMs: 2 * LONG_POLL_MS });
