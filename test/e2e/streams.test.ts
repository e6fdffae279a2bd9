import { expect, test } from "vitest";
import { inTab, useBrowser } from "./fixture.ts";

const setUp = useBrowser();

function startReading() {
  join();
  globalThis.text = "";
  globalThis.ended = (async () => {
    for await (const chunk of Tidelog.readStream(topic, "a")) text += chunk;
  })();
}

test("a page's stream is read in another tab, and goes on there after a reload", async () => {
  const { open } = await setUp();
  const reader = await open(startReading);
  const writer = await open(() => {
    join();
    const { readable, writable } = new TransformStream();
    globalThis.input = writable.getWriter();
    globalThis.piped = Tidelog.pipe(topic, readable, { id: "a" });
    return input.write("Before");
  });
  await inTab(reader, () => text).toBe("Before");
  await reader.reload();
  await reader.evaluate(startReading);
  await inTab(reader, () => text).toBe("Before");
  await writer.evaluate(() => input.write(" and after"));
  await inTab(reader, () => text).toBe("Before and after");
  expect(await writer.evaluate(() => input.close().then(() => piped))).toEqual({ id: "a", status: "done" });
  await reader.evaluate(() => ended);
});
