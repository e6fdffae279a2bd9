import { expect, test } from "vitest";
import { serve } from "./serve.ts";

const server = await serve();
const get = (path, etag = "") => fetch(server.url + path, { headers: { "if-none-match": etag } });

test("a file that the browser has is not sent again, unless it has changed", async () => {
  const { headers } = await get("/tidelog.js");
  const etag = headers.get("etag").replace("W/", "");
  expect(headers.get("cache-control")).toBe("no-cache");
  for (const held of [etag, `"other", W/${etag}`]) {
    const again = await get("/tidelog.js", held);
    expect([again.status, await again.text(), again.headers.get("access-control-allow-origin")]).toEqual([
      304,
      "",
      "*",
    ]);
  }
  expect((await get("/tidelog.global.js", etag)).status).toBe(200);
});
