// Both releases in one script. `/deploy` says which roles the previous one plays, from their next start.
import { DurableObject, WorkflowEntrypoint } from "cloudflare:workers";
import * as previous from "../../../.wrangler/releases/1ab3d4f/worker/entry.ts";
import * as current from "../../../worker/entry.ts";
import { createApp } from "./app.ts";

const ENTRIES = { previous, current };
const APPS = { previous: createApp(previous), current: createApp(current) };

/** Locally the Worker and all objects share one isolate, and so this list. A restart empties it. */
let behind = [];
const releaseOf = (role) => (behind.includes(role) ? "previous" : "current");

function mixed(className, roleOf) {
  const labelled = (release) =>
    class extends ENTRIES[release][className] {
      release() {
        return release;
      }
      crash() {
        this.ctx.abort("The test crashed this object");
      }
    };
  const classes = { previous: labelled("previous"), current: labelled("current") };
  const construct = (_, [ctx, env]) => new classes[releaseOf(roleOf(ctx.id.name))](ctx, env);
  return new Proxy(class extends DurableObject {}, { construct });
}

function roleOfTopic(name) {
  const [, partition] = name.split("*");
  if (partition === undefined) return "topic";
  return partition % 2 ? "odd partitions" : "even partitions";
}

export const TidelogTopic = mixed("TidelogTopic", roleOfTopic);
export const TidelogRelay = mixed("TidelogRelay", () => "relays");
export const TidelogDirectory = mixed("TidelogDirectory", () => "directory");

export class TidelogSaga extends WorkflowEntrypoint {
  run(event, step) {
    return new ENTRIES[releaseOf("worker")].TidelogSaga(this.ctx, this.env).run(event, step);
  }
}

const CONTROLS = {
  "/deploy": (_env, roles) => {
    behind = roles;
    return releaseOf("worker");
  },
  "/release": (env, { binding, name }) => env[binding].getByName(name).release(),
  "/crash": (env, { binding, name }) =>
    env[binding]
      .getByName(name)
      .crash()
      .catch(() => "crashed"),
};

export default {
  async fetch(request, env, ctx) {
    const control = CONTROLS[new URL(request.url).pathname];
    if (!control) return APPS[releaseOf("worker")].fetch(request, env, ctx);
    return Response.json(await control(env, await request.json()));
  },
};
