import { search, type Topic } from "../../../src/index.ts";

type Tree = { label: string; children: Tree[] };
type Shop = {
  placed: { total: number; customer?: { name: string }; lines: { sku: string }[]; tree: Tree };
  shipped: { carrier: "post" | "van" };
};
declare const orders: Topic<Shop>;
declare const untyped: Topic;

const all = search(orders, "tea");
all.where("customer.name", "Ann").where("lines.sku", "a", "b").where("carrier", "van").sort("total", "desc");
all.where("tree.children.children.label", "leaf").sort("newest");
search(untyped).type("any").where("any.path", 1, "a", true).sort("any", "asc");
(await all.type("placed").page()).hits[0]?.data.total satisfies number | undefined;

// @ts-expect-error: no such type
all.type("plcaed");
// @ts-expect-error: no such path
all.where("customer.nmae", "Ann");
// @ts-expect-error: a number is wanted
all.where("total", "5");
// @ts-expect-error: a filter needs a value
all.where("total");
// @ts-expect-error: the path belongs to another type
all.type("shipped").sort("total", "asc");
// @ts-expect-error: a field needs a direction
all.sort("total");
// @ts-expect-error: a hit may be of either type
(await all.page()).hits[0]?.data.total;
