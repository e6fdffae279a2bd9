import { createWorker, publish } from "../../worker/entry.ts";

export * from "../../worker/objects.ts";

const never = new Promise(() => {});

export default createWorker({
  consumers: [
    {
      topic: "mail/*",
      group: "g",
      types: "job",
      concurrency: 4,
      retry: { attempts: 2, delay: 10 },
      async handler(event, context) {
        const { env, topic, attempt } = context;
        if (event.data === "throw") throw new Error("no mailbox");
        if (event.data === "hang" && attempt === 1) await never;
        if (event.data === "later" && attempt === 1) return context.retry("6s");
        if (event.data === "elsewhere") await publish(env, `audit-${topic}`, "noted", 1, context.caused());
        if (attempt > 1) await publish(env, `audit-${topic}`, "resumed", event.data);
        context.publish("sent", { data: event.data, sender: env.SENDER, attempt });
      },
    },
    {
      topic: "offsets/*",
      group: "g",
      types: "job",
      handler: ({ offset, key }, { publish }) => publish("seen", offset, { key }),
    },
    {
      topic: "rows/*",
      group: "g",
      types: "job",
      batch: { maxCount: 100 },
      batchHandler: (events, { of }) => of(events[0]).publish("stored", events.length),
    },
  ],
});
