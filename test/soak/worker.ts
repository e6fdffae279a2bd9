// The Worker as shipped, with a clock that `POST /clock?behind=<ms>` moves. Locally, all objects share one isolate.
import shipped, * as objects from "../../worker/index.ts";

const TrueDate = Date;
let behind = 0;

globalThis.Date = class extends TrueDate {
  constructor(...given) {
    super(...(given.length > 0 ? given : [Date.now()]));
  }
  static now() {
    return TrueDate.now() - behind;
  }
  static [Symbol.hasInstance](value) {
    return value instanceof TrueDate;
  }
};

/** The platform's alarms keep true time, so they are given it. */
const withClock = (Base) =>
  class extends Base {
    constructor(ctx, env) {
      const setAlarm = ctx.storage.setAlarm.bind(ctx.storage);
      ctx.storage.setAlarm = (time) => setAlarm(+time + behind);
      super(ctx, env);
    }
  };

export const TidelogTopic = withClock(objects.TidelogTopic);
export const TidelogRelay = withClock(objects.TidelogRelay);
export const TidelogDirectory = withClock(objects.TidelogDirectory);

export default {
  fetch(request, env, ctx) {
    const { pathname, searchParams } = new URL(request.url);
    if (pathname !== "/clock") return shipped.fetch(request, env, ctx);
    behind = Number(searchParams.get("behind"));
    return new Response();
  },
};
