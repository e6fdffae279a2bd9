import { once } from "node:events";
import { fromEvent } from "rxjs";
import { expectTypeOf } from "vitest";
import { Event, type EventOf, EventTarget } from "../../../src/events/index.ts";

export interface Shop {
  "order.placed": { id: string; total: number };
  "order.shipped": { id: string };
  "order.item.added": { sku: string };
  closed: undefined;
}
const shop = new EventTarget<Shop>({ parent: new EventTarget() });

// Payloads
shop.emit("order.placed", { id: "a", total: 1 });
shop.emit("closed");
// @ts-expect-error a misspelt type
shop.emit("order.plced", { id: "a", total: 1 });
// @ts-expect-error a wrong payload
shop.emit("order.placed", { id: "a", total: "1" });
// @ts-expect-error another type's payload
shop.emit("order.placed", { id: "a" });
// @ts-expect-error a missing payload
shop.emit("order.placed");
// @ts-expect-error a pattern is not a type
shop.emit("order.*", { id: "a" });

shop.dispatchEvent(new Event("order.shipped", { data: { id: "a" }, bubbles: true }));
shop.dispatchEvent(new Event("closed"));
shop.dispatchEvent(new Event("closed", { cancelable: true }));
shop.dispatchEvent(new CustomEvent("order.shipped", { detail: { id: "a" } }));
shop.dispatchEvent(new globalThis.Event("closed"));
// @ts-expect-error a misspelt type
shop.dispatchEvent(new Event("order.shiped", { data: { id: "a" } }));
// @ts-expect-error a wrong payload
shop.dispatchEvent(new Event("order.shipped", { data: { id: 1 } }));
// @ts-expect-error a missing payload
shop.dispatchEvent(new Event("order.shipped"));

// Listeners
shop.addEventListener("order.placed", (e) => expectTypeOf(e.data.total).toEqualTypeOf<number>());
shop.addEventListener("order.placed", { handleEvent: (e) => e.data.total });
// @ts-expect-error addEventListener takes types literally
shop.addEventListener("order.*", () => {});
// @ts-expect-error a misspelt type
shop.on("order.plced", () => {});
// @ts-expect-error a member that the payload lacks
shop.on("order.shipped", (e) => e.data.total);
// @ts-expect-error an event is read-only
shop.on("closed", (e) => (e.target = null));

// Patterns
shop.on("order.*", (e) => {
  expectTypeOf(e.type).toEqualTypeOf<"order.placed" | "order.shipped">();
  if (e.type === "order.placed") expectTypeOf(e.data.total).toEqualTypeOf<number>();
});
shop.on("order.**", (e) => expectTypeOf(e.type).toEqualTypeOf<"order.placed" | "order.shipped" | "order.item.added">());
shop.on("**.added", (e) => expectTypeOf(e.data).toEqualTypeOf<{ sku: string }>());
shop.on("*", (e) => expectTypeOf(e.type).toEqualTypeOf<"closed">());
shop.on("**", (e) => expectTypeOf(e).toEqualTypeOf<EventOf<Shop>>());
shop.on(["closed", "*.*.added"], (e) => expectTypeOf(e.type).toEqualTypeOf<"closed" | "order.item.added">());
shop.once("order.placed", () => {}, { filter: (e) => e.data.total > 5 });
// @ts-expect-error a pattern that matches nothing
shop.on("ordr.*", () => {});
// @ts-expect-error one of several that matches nothing
shop.on(["closed", "ordr.*"], () => {});

// Without a map, any type goes and the payload is unknown
const loose = new EventTarget();
loose.emit("anything");
loose.dispatchEvent(new Event("anything", { data: 1 }));
loose.on("a.*", (e) => expectTypeOf(e.data).toBeUnknown());
loose.on("a" as string, (e) => expectTypeOf(e.type).toBeString());

// A subclass says what its events add
class Log<T extends object> extends EventTarget<T, { offset: string }> {}
new Log<Shop>().on("order.*", (e) => expectTypeOf([e.offset, e.data.id]).toEqualTypeOf<string[]>());
// @ts-expect-error a plain target's events have no offset
shop.on("order.placed", (e) => e.offset);

// Other libraries
fromEvent(shop, "order.placed");
once(shop, "closed");
{
  using _off = shop.on("closed", () => {});
}
