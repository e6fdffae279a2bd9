import { expectTypeOf } from "vitest";
import { z } from "zod";
import * as bus from "../../../src/bus/index.ts";
import { Event, EventTarget } from "../../../src/events/index.ts";
import { circuitBreaker, deduplicate, retry, timeout, withMiddleware } from "../../../src/handlers/index.ts";
import type { Shop } from "./event-target.ts";

const shop = new EventTarget<Shop>();
class Log<T extends object> extends EventTarget<T, { offset: string }> {}
const log = new Log<Shop>();

// Listening
bus.listen(log, {
  "order.placed": (e) => expectTypeOf(e.data.total).toEqualTypeOf<number>(),
  "order.*": (e) => expectTypeOf([e.offset, e.data.id]).toEqualTypeOf<string[]>(),
});
// @ts-expect-error a misspelt type
bus.listen(shop, { "order.plced": () => {} });
// @ts-expect-error a pattern that matches nothing
bus.listen(shop, { "ordr.*": () => {} });
bus.onInstance(shop, RangeError, (e) => expectTypeOf(e.data).toEqualTypeOf<RangeError>());
bus.routeByKey(log, "order.*", (e) => e.data.id).on("a", (e) => expectTypeOf(e.offset).toBeString());
shop.on(
  "order.placed",
  bus.withCopy((e) => expectTypeOf(e.data.total).toBeNumber()),
);

// Async and queued dispatch
bus.emitAsync(shop, "closed");
bus.emitAsync(shop, "order.shipped", { id: "a" }, { parallel: true });
bus.dispatchAsync(shop, new Event("order.shipped", { data: { id: "a" } }));
// @ts-expect-error a wrong payload
bus.emitAsync(shop, "order.placed", { id: "a" });
// @ts-expect-error a wrong payload
bus.dispatchAsync(shop, new Event("order.placed", { data: { id: "a" } }));
// @ts-expect-error a wrong payload
bus.createQueue(shop, { key: (e) => e.type }).emit("order.placed", { id: "a" });

// Streams
for await (const e of bus.iterate(log, "order.*")) expectTypeOf([e.offset, e.data.id]).toEqualTypeOf<string[]>();
for await (const [e] of bus.batches(shop, "order.placed", { maxCount: 2 })) e?.data.total.toFixed();
expectTypeOf((await bus.nextEvent(shop, "order.placed", { filter: (e) => e.data.total })).data.total).toBeNumber();
// @ts-expect-error a misspelt type
bus.toReadableStream(shop, "order.plced");

// Relays
const totals = new EventTarget<{ total: number }>();
bus.relay(shop, new EventTarget<Shop>());
bus.relay(shop, new EventTarget(), { types: "order.*", filter: (e) => e.data.id });
bus.relay(shop, new EventTarget<Pick<Shop, "order.placed">>(), { types: "order.placed" });
bus.relay(shop, totals, { types: "order.placed", map: (e) => ({ type: "total", data: e.data.total }) });
bus.relay(shop, totals, { merge: { maxWait: "1s", combine: (all) => ({ type: "total", data: all.length }) } });
// @ts-expect-error the destination lacks these types
bus.relay(shop, totals);
// @ts-expect-error the destination lacks this type
bus.relay(shop, totals, { types: "order.placed" });
// @ts-expect-error a wrong payload
bus.relay(shop, totals, { map: () => ({ type: "total", data: "1" }) });
bus.relayPort(shop, new BroadcastChannel("shop"), { types: "order.*", filter: (e) => e.data.id });
bus.relayPort(shop, new MessageChannel().port1);
bus.relayPort(shop, new Worker("worker.js"));

// Requests
const api = new EventTarget<{ price: (query: { sku: string }) => number; now: () => Promise<Date>; closed: null }>();
bus.reply(api, "price", async (e) => e.data.sku.length);
expectTypeOf(await bus.request(api, "price", { sku: "a" })).toBeNumber();
expectTypeOf(await bus.request(api, "now")).toEqualTypeOf<Date>();
expectTypeOf(await bus.gather(api, "price", { sku: "a" })).toEqualTypeOf<PromiseSettledResult<number>[]>();
expectTypeOf(await bus.request(new EventTarget(), "anything", 1)).toBeUnknown();
// @ts-expect-error a wrong result
bus.reply(api, "price", () => "free");
// @ts-expect-error a missing payload
bus.request(api, "price");
// @ts-expect-error an event is not a request
bus.request(api, "closed", null);

// Units of work
declare function inTransaction(run: (tx: { sql(text: string): number }) => Promise<void>): Promise<void>;
const orders = bus.unitOfWork(shop, {
  transaction: inTransaction,
  validate: { "order.placed": (data) => data.total > 0, "order.shipped": z.object({ id: z.string() }) },
  handlers: { "order.placed": async (e, work) => work.transaction.sql(e.data.id) },
});
expectTypeOf(await orders.command("order.placed", { id: "a", total: 1 })).toBeNumber();
const results = await orders.run([{ type: "order.placed", data: { id: "a", total: 1 } }, { type: "closed" }]);
expectTypeOf(results).toEqualTypeOf<[number, undefined]>();
// @ts-expect-error no handler
orders.command("closed");
// @ts-expect-error a misspelt type
bus.unitOfWork(shop, { handlers: { closed: () => {}, "order.plced": () => {} } });

// Middleware
bus.intercept(log, retry(), timeout("1s"), circuitBreaker(), deduplicate({ id: (e) => e.offset }), (e, next) =>
  e.type === "order.placed" && e.data.total > 5 ? undefined : next(),
);
shop.on(
  "order.placed",
  withMiddleware([timeout(5), retry({ fallback: (e) => e.data.total }), deduplicate({ id: (e) => e.data.id })], (e) =>
    expectTypeOf(e.data.total).toBeNumber(),
  ),
);
