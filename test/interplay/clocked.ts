import { useServer } from "../groups/setup.ts";

/** `useServer`, with a clock that `pass` moves on. An alarm that is set already keeps its true time. */
export function useClockedServer(vars = {}) {
  const worker = `${import.meta.dirname}/../soak/worker.ts`;
  const world = useServer({ worker, vars: { TIDELOG_AUTH: "open", ...vars } });
  let ahead = 0;
  return Object.assign(world, {
    /** The server's time after `delay` more milliseconds, in RFC 3339. */
    timeIn: (delay) => new Date(Date.now() + ahead + delay).toISOString(),
    async pass(time) {
      ahead += time;
      await fetch(`${world.server.url}/clock?behind=${-ahead}`, { method: "POST" });
    },
  });
}
