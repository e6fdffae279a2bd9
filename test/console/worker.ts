import { NonRetryableError } from "cloudflare:workflows";
import { createWorker } from "../../worker/entry.ts";

export { TidelogSaga } from "../../worker/entry.ts";
export * from "../../worker/objects.ts";

/** Its one step is named by the event, and is refused in the first run. */
const checkout = {
  topic: "shop/*",
  on: "checkout.begun",
  run: ({ data }, saga) =>
    saga.step(data.step, () => {
      if (data.error && saga.run === 1) throw new NonRetryableError(data.error);
    }),
};

export default createWorker({ sagas: { checkout } });
