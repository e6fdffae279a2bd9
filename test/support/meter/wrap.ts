// The meter, for a test's Worker: it counts what production bills, and enforces the limits that local workerd does not.
// It knows nothing of Tidelog. Wrap the Worker and every class that is bound; `read.ts` is the test's side.
import { DurableObject } from "cloudflare:workers";
import { runAs, whileAwake } from "./awake.ts";
import { Account, DEPTH_HEADER, meterEnv } from "./calls.ts";
import { currentReadings, readings, takeReadings } from "./readings.ts";
import { meterStorage } from "./storage.ts";

/** A caller with no meter, such as a Workflow, is taken to be at depth 1. */
const UNMETERED_DEPTH = 2;

function* methodsOf(Base) {
  for (let from = Base.prototype; from.constructor.name !== "DurableObject"; from = Object.getPrototypeOf(from)) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(from))) {
      if (name !== "constructor" && typeof value === "function") yield name;
    }
  }
}

function depthOf(method, [request]) {
  if (method === "alarm" || method.startsWith("webSocket")) return 1;
  return Number((method === "fetch" && request.headers.get(DEPTH_HEADER)) || UNMETERED_DEPTH);
}

/** It holds the object rather than extends it, so that the object's calls of its own methods are no requests. */
export function meterObject(Base) {
  class Metered extends DurableObject {
    #account;
    #object;

    constructor(ctx, env) {
      super(ctx, env);
      meterStorage(ctx.storage, ctx.id.name);
      this.#account = new Account(ctx.id);
      this.#object = runAs(ctx.id.name, () => new Base(ctx, meterEnv(env, this.#account)));
    }

    callAtDepth(depth, method, args) {
      readings.bill[method.startsWith("webSocket") ? "socketMessages" : "objectRequests"]++;
      readings.requestsTo[this.ctx.id.name] = (readings.requestsTo[this.ctx.id.name] ?? 0) + 1;
      this.#account.open(depth);
      return runAs(this.ctx.id.name, () => whileAwake(() => this.#object[method](...args)));
    }
  }
  for (const method of methodsOf(Base)) {
    Metered.prototype[method] = function (...args) {
      return Metered.prototype.callAtDepth.call(this, depthOf(method, args), method, args);
    };
  }
  return Metered;
}

/** It adds the route `/meter`, which reaches no object. A GET shows the readings, and a POST takes them. */
export function meterWorker(worker) {
  return {
    fetch(request, env, ctx) {
      if (new URL(request.url).pathname === "/meter") {
        return Response.json(request.method === "POST" ? takeReadings() : currentReadings());
      }
      readings.bill.workerRequests++;
      const account = new Account();
      account.open(1);
      return worker.fetch(request, meterEnv(env, account), ctx);
    },
  };
}
