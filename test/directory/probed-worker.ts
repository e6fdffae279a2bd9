// The shipped Worker, with objects that tell what they have written and can be made to fail.
import { createWorker, TidelogDirectory as Directory, TidelogTopic as Topic } from "../../worker/entry.ts";

const probes = { wakes: {}, written: {}, reports: 0, failing: "" };

function watchWrites(ctx, name) {
  const { sql } = ctx.storage;
  const exec = sql.exec.bind(sql);
  sql.exec = (...query) => {
    if (probes.failing === "storage") throw Object.assign(new Error("disk I/O error"), { retryable: true });
    const cursor = exec(...query);
    probes.written[name] = (probes.written[name] ?? 0) + cursor.rowsWritten;
    return cursor;
  };
}

export class TidelogTopic extends Topic {
  constructor(ctx, env) {
    super(ctx, env);
    probes.wakes[ctx.id.name] = (probes.wakes[ctx.id.name] ?? 0) + 1;
    watchWrites(ctx, ctx.id.name);
  }
}

export class TidelogDirectory extends Directory {
  constructor(ctx, env) {
    super(ctx, env);
    watchWrites(ctx, "*directory");
  }

  call(op, input) {
    if (op !== "report") return super.call(op, input);
    probes.reports++;
    if (probes.failing === "reports") return { error: { code: "internal", detail: "Made to fail", retryable: true } };
    return super.call(op, input);
  }
}

const worker = createWorker();

export default {
  async fetch(request, env, ctx) {
    const { pathname } = new URL(request.url);
    if (pathname === "/probes") return Response.json(Object.assign(probes, await request.json()));
    if (pathname !== "/reports") return worker.fetch(request, env, ctx);
    const directory = env.TIDELOG_DIRECTORY.getByName("directory");
    const answers = await Promise.all((await request.json()).map((report) => directory.call("report", report)));
    return Response.json(answers.map(({ result }) => result));
  },
};
