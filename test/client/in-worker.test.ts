import { expect, test } from "vitest";
import { startServer } from "../../src/testing/server.ts";
import { useServer } from "./fixture.ts";

const setUp = useServer();

test("the client runs in a Cloudflare Worker, with a memory store", async () => {
  const { log, proxy } = await setUp();
  await using worker = await startServer({ worker: `${import.meta.dirname}/in-worker.ts` });
  for (const transport of ["http", "auto"]) {
    const body = JSON.stringify({ url: proxy.url, name: log.name, transport });
    expect(await (await fetch(worker.url, { method: "POST", body })).json()).toEqual([transport, ["storage"]]);
  }
  // The one publish over HTTP was the first; the second had a socket.
  expect(proxy.requests.filter((line) => line.endsWith("/frames"))).toHaveLength(1);
});
