import { setTimeout as sleep } from "node:timers/promises";
import { KEPT, TRIMMED } from "./history.ts";

const HOUR = 3_600_000;

/** What can go wrong. Each resolves when the fault has ended, though not all that follows from it. */
export function faultsOf({ server, proxy, pages, absentee, untilTrimmed, clock, random }) {
  const pick = (list) => list[Math.floor(random() * list.length)];
  const direction = () => pick(["up", "down", undefined]);
  const forAWhile = async (start) => {
    start();
    await sleep(50 + random() * 400);
    proxy.restore();
  };
  return {
    cut: () => proxy.cut(),
    stall: () => forAWhile(() => proxy.stall(direction())),
    swallow: () => proxy.swallow(direction()),
    outage: () => forAWhile(() => proxy.refuse()),
    "no sockets": () => forAWhile(() => proxy.refuseSockets()),
    reload: () => pick(pages).reload(),
    "long absence": () => absentee.reload(untilTrimmed),
    // An object that is busy, or not running, cannot be evicted: then the fault does not count.
    eviction: () =>
      server.evict(pick([KEPT, TRIMMED])).then(
        () => true,
        () => false,
      ),
    "kill -9": () => server.restart(),
    "client clock": () => {
      clock.ahead = pick([-HOUR, -5000, 0, 5000, HOUR]);
    },
    // It is never ahead of true time, so that "never early" can be checked. Catching up is its jump forward.
    "server clock": async () => {
      const move = (behind) => fetch(`${server.url}/clock?behind=${behind}`, { method: "POST" });
      await move(pick([500, 3000]));
      await sleep(random() * 300);
      await move(0);
    },
  };
}
