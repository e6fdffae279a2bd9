// The Worker with a clock that stands still, where something befalls a fork as its rows arrive. Its name says what.
import { TidelogTopic as Still } from "../model/still-worker.ts";

export { TidelogDirectory, TidelogRelay } from "../../worker/objects.ts";
export { default } from "../model/still-worker.ts";

export class TidelogTopic extends Still {
  constructor(ctx, env) {
    const getByName = (name) => ({
      call: async (...call) => {
        const answer = await env.TIDELOG_TOPICS.getByName(name).call(...call);
        if (call[0] === "stream.copy") await this.#copied(call[1]);
        return answer;
      },
    });
    super(ctx, { ...env, TIDELOG_TOPICS: { getByName } });
  }

  async #copied({ after }) {
    const { name } = this.ctx.id;
    if (name.endsWith("crashing") && after > 0) this.ctx.abort();
    if (!name.endsWith("busy")) return;
    const append = () => this.call("append", { producer: "p" }, { subject: "", rights: ["admin"] }, ['{"type":"t"}']);
    // The second of two writers waits a turn of the event loop for its commit, and the copy ends meanwhile.
    await append();
    void append();
  }
}
