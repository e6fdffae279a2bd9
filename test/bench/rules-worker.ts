import { defineEvents } from "tidelog";
import { createWorker } from "tidelog/worker";
import { z } from "zod";
import { totals } from "./totals.ts";

export { TidelogTopic } from "tidelog/worker";

const order = z.object({
  n: z.number(),
  at: z.number(),
  customer: z.string(),
  total: z.number(),
  items: z.array(z.object({ sku: z.string(), count: z.number() })),
  note: z.string().max(1000),
});
const schema = defineEvents({ "order.placed": order });
const accept = ({ data }, { reject }) => data.total > 0 || reject("An order costs something");

export default createWorker({
  rules: {
    "projection/*": { projection: totals },
    "accept/*": { accept },
    "schema/*": { schema },
    "both/*": { schema, accept },
  },
});
