// One saga that does what its event says, and publishes each effect to `<topic>/effects`.

import { NonRetryableError } from "cloudflare:workflows";
import { z } from "zod";
import { defineEvents } from "../../src/schema/index.ts";
import { createWorker } from "../../worker/entry.ts";

export { TidelogSaga, TidelogTopic } from "../../worker/entry.ts";

const schema = defineEvents({
  "job.short": {
    version: 2,
    schema: z.object({ plan: z.array(z.unknown()) }),
    upcasters: [{ from: 1, upcast: (plan) => ({ plan }) }],
  },
  "answer.price": { version: 2, schema: z.int(), upcasters: [{ from: 1, upcast: (euros) => euros * 100 }] },
});
const retry = { attempts: 3, delay: 10 };

async function run({ data: { effects, plan } }, saga) {
  const effect = (attempt, what) => attempt.publish(effects, what, { run: saga.run });
  const results = [];
  for (const item of plan) {
    if (item.wait) results.push((await saga.waitFor(item.wait, item.options)).data);
    else if (item.sleep) await saga.sleep("rest", item.sleep);
    else {
      const act = async (attempt) => {
        await effect(attempt, `do ${item.step}`);
        if (item.fails === "always") throw new Error(`${item.step} broke`);
        if (item.fails === "first run" && saga.run === 1) throw new NonRetryableError(`${item.step} was refused`);
        return item.fails === "result" ? { call() {} } : item.step;
      };
      const compensate = async (output, attempt) => {
        if (item.stuck) throw new Error(`${item.step} cannot be undone`);
        await effect(attempt, `undo ${output}`);
      };
      const compensateFailure = item.unsure && ((attempt) => effect(attempt, `clean up ${item.step}`));
      results.push(await saga.step(item.step, act, { retry, compensate, compensateFailure }));
    }
  }
  return results;
}

export default createWorker({
  sagas: {
    plan: {
      topic: "jobs/*",
      on: "job.*",
      waitsFor: ["answer.*"],
      schema,
      progress: ({ data }, topic) => data.progress ?? `${topic}/sagas`,
      run,
    },
  },
});
