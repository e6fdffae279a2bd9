// What programs that were written against the release do with events and targets, also beside a current copy.
import { beforeEach, describe, expect, test } from "vitest";
import * as current from "../../../dist/lib/src/index.js";
import { previousClient as release } from "./checkout.ts";

beforeEach(() => void delete globalThis[Symbol.for("tidelog.defaultBus")]);

describe.each([
  ["the release", release],
  ["the current library", current],
])("%s", (_, { Event, EventTarget }) => {
  test("takes a signal of null for none", () => {
    const [target, heard] = [new EventTarget(), []];
    target.addEventListener("a", () => heard.push("added"), { signal: null });
    target.on("a", () => heard.push("on"), { signal: null });
    target.emit("a");
    expect(heard).toEqual(["added", "on"]);
  });

  test("lets a subclass give an event its type after it is made", () => {
    class Saved extends Event {
      type = "saved";
    }
    const [target, heard] = [new EventTarget(), []];
    target.on("saved", ({ isTrusted }) => heard.push(isTrusted));
    target.dispatchEvent(new Saved());
    expect(heard).toEqual([false]);
  });
});

describe.each([
  ["the release", "the current library", release, current],
  ["the current library", "the release", current, release],
])("the default bus that %s has made, in the hands of %s", (_maker, _user, maker, user) => {
  const bus = () => maker.defaultBus() && user.defaultBus();

  test("carries events both ways, and those of a child", async () => {
    const heard = [];
    expect(bus()).toBe(maker.defaultBus());
    user.listen(bus(), { a: ({ data }) => heard.push(data) });
    const next = user.nextEvent(bus(), "a");
    maker.defaultBus().emit("a", 1);
    bus().dispatchEvent(new user.Event("a", { data: 2 }));
    new user.EventTarget({ parent: bus() }).emit("a", 3);
    expect([heard, (await next).data]).toEqual([[1, 2, 3], 1]);
  });

  test("awaits its listeners, inside the middleware of both", async () => {
    const trace = [];
    for (const [at, library] of [maker, user].entries()) {
      library.intercept(bus(), (_event, next) => trace.push(at) && next());
    }
    bus().on("a", async (event) => {
      await null;
      event.preventDefault();
    });
    expect([await user.emitAsync(bus(), "a"), await maker.emitAsync(bus(), "a")]).toEqual([false, false]);
    bus().emit("b");
    expect(trace).toEqual([0, 1, 0, 1, 0, 1]);
  });

  test("answers the requests of both, until it is reset", async () => {
    user.reply(bus(), "double", ({ data }) => data * 2);
    maker.reply(bus(), "half", ({ data }) => data / 2);
    expect([await maker.request(bus(), "double", 4), await user.request(bus(), "half", 4)]).toEqual([8, 2]);
    user.resetDefaultBus();
    await expect(maker.request(bus(), "half", 4)).rejects.toMatchObject({ code: "no_replier" });
  });
});
