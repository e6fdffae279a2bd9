import { afterAll, beforeAll, onTestFinished } from "vitest";
import { within } from "../../../src/handlers/deadline.ts";
import { connect } from "../../../src/index.ts";
import { startServer } from "../../../src/testing/server.ts";
import { httpTopic } from "../../support/http.ts";

export const QUICKLY = { delay: 20, maxDelay: 100 };

/** One Tidelog server and one back end for a file. `fresh()` gives a new name, with its topic. */
export function fixture(start, open) {
  let names = 0;
  const world = {
    fresh() {
      const name = `place_${++names}`;
      return { name, topic: world.client.topic(name), http: httpTopic(world.server, name) };
    },
  };
  beforeAll(async () => {
    world.server = await startServer();
    world.client = connect({ url: world.server.url });
    world.process = await start?.();
    world.backend = await open?.(world.process.port, world.process);
  });
  afterAll(async () => {
    // A pool waits for a connection that a failed test has kept, and the servers must end all the same.
    const closing = () => Promise.allSettled([world.client?.close(), world.backend?.close()]);
    await within({ timeout: "10s" }, "Closing the drivers", closing).catch(console.error);
    await Promise.all([world.server?.close(), world.process?.close()]);
  });
  return world;
}

/** Closes a bridge or relay with the test, and keeps what its lifecycle tells. */
export function watched(job) {
  const [errors, deadLetters] = [[], []];
  job.lifecycle.on("error", ({ data }) => errors.push(data.error));
  job.lifecycle.on("deadletter", ({ data }) => deadLetters.push(data));
  onTestFinished(() => job.close());
  return Object.assign(job, { errors, deadLetters });
}

/** A sink that holds each batch until `open()`. `held` resolves when the first has come. */
export function gated(sink) {
  const [gate, held] = [Promise.withResolvers(), Promise.withResolvers()];
  const sizes = [];
  const send = async (messages, signal) => {
    sizes.push(messages.length);
    held.resolve();
    await gate.promise;
    await sink.send(messages, signal);
  };
  return { ...sink, send, sizes, held: held.promise, open: gate.resolve };
}
