import { setWallClock } from "../support/wall-clock.ts";

/** Gives a Worker a clock that `POST /clock` sets forward. Its timers go on as they were. */
export function withClock(worker) {
  const clock = setWallClock(0);
  return {
    async fetch(request, env, ctx) {
      if (new URL(request.url).pathname !== "/clock") return worker.fetch(request, env, ctx);
      clock.step(Number(await request.text()));
      return new Response();
    },
  };
}

export const passTime = (server, ms) => fetch(`${server.url}/clock`, { method: "POST", body: `${ms}` });
