/** An app's Worker, written against the release. `tidelog` is `tidelog/worker`, of any release. */
export function createApp(tidelog) {
  return tidelog.createWorker({
    topics: { "relayed/**": { socketsPerObject: 1 }, "partitioned/**": { partitions: 4 } },
    consumers: [
      {
        topic: "*/echo/*",
        group: "echo",
        types: "said",
        async handler({ data, key }, { env, topic, publish, caused }) {
          await tidelog.publish(env, `copies/${topic}`, "copied", data, caused({ idFromCause: "copy" }));
          publish("echoed", data, { key });
        },
      },
    ],
    sagas: {
      order: {
        topic: "*/orders/*",
        on: "placed",
        waitsFor: ["shipped"],
        run: async (_event, saga) => (await saga.waitFor("shipped")).data,
      },
    },
  });
}
