// What it takes to open a chat in Chromium: a room's first screen, and the unread counts of many rooms.
import { startProxy } from "../support/proxy.ts";
import { inChromium } from "./browser.ts";
import { httpJson } from "./contenders/tidelog.ts";
import { filled, interleaved, scaled, target } from "./measure.ts";

const ROOMS = 30;
const UNREAD = 500;

/** Each run has a proxy of its own. That is a new URL, so no connection, preflight or stored screen is left from the last. */
async function through(tidelog, call, name, input) {
  await using proxy = await startProxy(tidelog.server.url);
  const times = await call(name, { ...input, access: { url: proxy.url, token: tidelog.token } });
  return { kB: proxy.bytes / 1000, requests: proxy.requests.length, ...times };
}

export const run = () =>
  inChromium(async (tidelog, call) => {
    const rooms = [];
    for (const size of [20_000, 200_000].map(scaled))
      rooms.push({ name: `${size}`, topic: await filled(tidelog, size) });
    const screens = await interleaved(rooms, ({ topic }) => through(tidelog, call, "firstScreen", { topic }));
    console.table(screens);
    const [small, large] = rooms.map(({ name }) => screens[name]);
    target("kB to the first screen", Math.max(small.kB, large.kB), { most: 40 });
    for (const figure of ["kB", "requests", "ms"]) {
      target(`${figure}, the long room ÷ the short one`, large[figure] / small[figure], { most: 1.25 });
    }

    const places = [];
    for (let room = 0; room < ROOMS; room++) {
      const topic = await filled(tidelog, 2 * UNREAD);
      places.push({ topic, after: (await httpJson(tidelog, "GET", `${topic}/events?limit=${UNREAD}`)).next });
    }
    const counts = await interleaved([{ name: `${ROOMS} unread counts` }], () =>
      through(tidelog, call, "unreadCounts", { places, expected: UNREAD }),
    );
    console.table(counts);
    target(`kB for ${ROOMS} unread counts`, Object.values(counts)[0].kB, { most: 50 });
    return { screens, counts };
  });
