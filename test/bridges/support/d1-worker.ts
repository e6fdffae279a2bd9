// The D1 outbox and its relay, in workerd.

import { connect } from "../../../src/index.ts";
import { d1Outbox, drainOutbox, topicSink } from "../../../src/node/bridge/index.ts";
import { stepped } from "./stepped.ts";

export default {
  async fetch(request, env) {
    const { name, events, url, control } = await request.json();
    const outbox = d1Outbox(env.DB, { table: name });
    if (events) {
      await outbox.createTable();
      await env.DB.batch(events.map((event) => outbox.statement(event)));
      return Response.json(await outbox.figures());
    }
    const client = connect({ url });
    const to = (topic) => stepped(topicSink(client.topic(topic)), control);
    const result = await drainOutbox({ outbox, to, claimFor: "1s", retry: { delay: 50, maxDelay: 300 } });
    await client.close();
    return Response.json({ ...result, ...(await outbox.figures()) });
  },
};
