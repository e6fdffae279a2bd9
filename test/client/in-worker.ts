import { connect } from "../../src/index.ts";

/** A Cloudflare Worker that is a client of the server and topic that its request names. */
export default {
  async fetch(request) {
    const { url, name, transport } = await request.json();
    const client = connect({ url, transport });
    const topic = client.topic(name);
    const heard = new Promise((resolve) => topic.subscribe({ name: "s" }).on("n", ({ data }) => resolve(data)));
    await topic.publish("n", transport);
    const answer = [await heard, [...client.degraded]];
    await client.close();
    return Response.json(answer);
  },
};
