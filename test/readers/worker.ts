// The Worker as shipped, under the meter, with a clock that `POST /clock` sets forward.
import metered from "../support/meter/shipped-worker.ts";
import { setWallClock } from "../support/wall-clock.ts";

export { TidelogDirectory, TidelogRelay, TidelogTopic } from "../support/meter/shipped-worker.ts";

const clock = setWallClock(0);

export default {
  async fetch(request, env, ctx) {
    if (new URL(request.url).pathname !== "/clock") return metered.fetch(request, env, ctx);
    clock.step(Number(await request.text()));
    return new Response();
  },
};
