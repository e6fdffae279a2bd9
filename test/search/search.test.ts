import * as fc from "fast-check";
import { afterAll, describe, expect, test } from "vitest";
import { connect, search } from "../../src/index.ts";
import { startServer } from "../../src/testing/server.ts";
import { httpTopic } from "../support/http.ts";
import { notes, searchable } from "./searchable.ts";

const server = await startServer();
afterAll(() => server.close());

const titled = (titles) => titles.map((title) => ({ title }));
const numbered = (count, title = "note") => Array.from({ length: count }, (_, n) => ({ title, n }));

describe("text", async () => {
  const TITLES = {
    "Crème Brûlée": ["creme", "BRULEE", "crè", "bru cre", "cre\u0300me", "Ｃｒｅｍｅ"],
    "Große Straße": ["strasse", "GROSSE", "STRAẞE"],
    "Łódź og Tromsø": ["lodz", "tromso"],
    "İstanbul ılık": ["istanbul", "ILIK"],
    ΟΔΟΣΗΜΑ: ["οδός", "οδοσημα"],
    東京都のラーメン屋: ["東京", "京都", "ラーメン", "ﾗｰﾒﾝ", "屋", "京", "東京都のラーメン屋", "ラーメン　東京"],
    新しいiPhone15を買う: ["iphone", "買う", "iphone15を"],
    서울에서: ["서울"],
    ภาษาไทยง่าย: ["ไทย"],
    "हिन्दी किताब": ["किता"],
    مَدْرَسَة: ["مدرسة"],
    "ship it 🚀": ["🚀"],
    "this AND that, NOT (near) title:x": ["AND", "NOT near", "title:x", '"this', "that*", "-this", "NEAR(this)"],
  };
  const topic = await searchable(server, ["title"], titled([...Object.keys(TITLES), "がっこう", "大阪、神戸"]));

  test.each(Object.entries(TITLES))(
    "%s is found by its words, their starts, and in any case",
    async (title, queries) => {
      for (const q of queries) expect(await topic.titles({ q }), q).toEqual([title]);
    },
  );

  test.each(["reme", "creme strasse", "creme OR strasse", "東都", "かっこう", "阪神", "*", '"', "type", "note", "¬"])(
    "%s finds nothing",
    async (q) => expect(await topic.find({ q })).toMatchObject({ total: 0, hits: [] }),
  );

  test("more of a word, a shorter text and a whole word rank higher", async () => {
    const ranked = ["tea tea tea", "tea and cake", "tea with much else besides it", "teapot with much else besides it"];
    const others = numbered(20, "coffee");
    const { titles } = await searchable(server, ["title"], [...titled([1, 0, 2, 3].map((n) => ranked[n])), ...others]);
    expect(await titles({ q: "tea" })).toEqual(ranked);
    expect(await titles({ q: "tea", type: "note" })).toEqual(ranked);
  });

  test("any text finds the event that holds it, and none fails", async () => {
    const piece = fc.oneof(
      fc.constantFrom(
        ..."\"'*^:(){}-+,\\%_\0 ¬§",
        " AND ",
        " OR ",
        "NOT ",
        "NEAR(",
        "terms:",
        "\ud800",
        "東",
        "\u0301",
      ),
      fc.string({ unit: "binary", maxLength: 3 }),
      fc.string({ unit: "grapheme", maxLength: 3 }),
      fc.string({ maxLength: 4 }),
    );
    const text = fc.array(piece, { maxLength: 8 }).map((pieces) => pieces.join(""));
    const texts = await fc.sample(text, { seed: 7, numRuns: 200 });
    const list = texts.map((title, n) => ({ title: `w ${title}`, n }));
    const { find } = await searchable(server, ["title", "n"], list);
    for (const [n, q] of texts.entries()) {
      const [, byText, byValue] = await Promise.all([
        find({ q }),
        find({ q: `w ${q}`, "data.n": n }),
        find({ "data.title": `w ${q}` }),
      ]);
      expect(byText.total, JSON.stringify(q)).toBe(1);
      expect(byValue.total, JSON.stringify(q)).toBe(texts.filter((t) => t.toWellFormed() === q.toWellFormed()).length);
    }
  });

  test("paths reach into objects and lists, and only they are indexed", async () => {
    const data = { customer: { name: "Ann", city: "Oslo" }, lines: [{ sku: "kettle" }, { sku: "mug" }], no: 4711 };
    const { find } = await searchable(
      server,
      ["customer.name", "lines.sku", "no", "constructor.name"],
      [data, null, 5],
    );
    const totals = ["ann", "mug", "4711", "oslo", "object"].map(async (q) => (await find({ q })).total);
    expect(await Promise.all(totals)).toEqual([1, 1, 1, 0, 0]);
  });

  test("the last word of the largest event is found, and a page stops at its size", async () => {
    const { publish, find } = await searchable(server, ["title"]);
    for (const body of ["語".repeat(170_000), "a ".repeat(260_000), "b ".repeat(260_000), "c ".repeat(260_000)]) {
      await publish(notes(titled([`${body} finale`])));
    }
    const { total, hits } = await find({ q: "finale", sort: "newest" });
    expect([total, hits.length]).toEqual([4, 3]);
  });
});

describe("filters, order and pages", async () => {
  const GOODS = [
    { title: "red mug", price: 10, tags: ["home", "sale"], sold: true },
    { title: "Red Mug", price: 9, tags: [""] },
    { title: "Élan mug", price: 100, tags: ["sale"], sold: false },
    { title: "apron" },
  ];
  const topic = await searchable(server, ["title", "price", "tags", "sold"], GOODS);
  await topic.publish({ type: "gone", partitionkey: "K/1", data: { title: "blue mug", price: -1.5 } });

  test.each([
    ["data.title=red mug", ["red mug"]],
    ["data.title=red", []],
    ["data.price=10&data.price=-1.5", ["blue mug", "red mug"]],
    ["data.tags=sale&data.sold=false", ["Élan mug"]],
    ["q=red&data.tags=sale", ["red mug"]],
    ["q=mug&type=gone", ["blue mug"]],
    ["key=K/1", ["blue mug"]],
    ["key=k/1", []],
    ["sort=data.price", ["blue mug", "Red Mug", "red mug", "Élan mug", "apron"]],
    ["sort=-data.price", ["Élan mug", "red mug", "Red Mug", "blue mug", "apron"]],
    ["sort=data.title&limit=3", ["apron", "blue mug", "Élan mug"]],
    ["q=mug&sort=oldest&skip=1&limit=2", ["Red Mug", "Élan mug"]],
  ])("%s", async (query, titles) => expect(await topic.titles(query)).toEqual(titles));

  test.each([
    ["data.colour=red", '"data.colour" is not indexed'],
    ["sort=data.colour", '"data.colour" is not indexed'],
    ["sort=price;DROP", "sort must be"],
    ["title=red", 'no parameter "title"'],
    ["limit=-1", "limit must be"],
    ["skip=100001", "skip must be"],
    ["until=end", "not an offset"],
    [`q=${"a".repeat(1025)}`, "1024 characters"],
    [`q=${Array.from({ length: 65 }, (_, n) => n).join("+")}`, "64 different words"],
    ["type=a&".repeat(65), "64 filter values"],
    [`data.title=${"a".repeat(257)}`, "256 characters"],
  ])("a bad query is refused with its cause (%#)", async (query, cause) => {
    expect(await topic.ask(query)).toMatchObject({ status: 400, body: { detail: expect.stringContaining(cause) } });
  });

  test("a query at every limit at once is answered", async () => {
    const q = Array.from({ length: 64 }, (_, n) => `w${n}`).join("+");
    const filters = Array.from({ length: 64 }, (_, n) => `data.price=${n}`).join("&");
    await topic.publish(notes([{ title: q, price: 63 }]));
    expect((await topic.find(`q=${q}&${filters}`)).total).toBe(1);
  });

  test("a hit is the event as a read gives it, and a 64-bit id is matched and returned whole", async () => {
    const { publish, ask, read } = await searchable(server, ["id"]);
    await publish('[{"type":"a","data":{"id":9007199254740993}},{"type":"a","data":{"id":9007199254740992}}]');
    const { text, body } = await ask("data.id=9007199254740993");
    expect(text).toContain('"id":9007199254740993');
    expect(body.hits).toEqual((await read({ limit: 1 })).events);
  });

  test("the builder filters, sorts and counts, and leaves the query it came from as it was", async () => {
    const client = connect({ url: server.url });
    const mugs = search(client.topic(topic.name), "mug");
    const { total, hits } = await mugs.type("note").where("tags", "sale", "").sort("price", "desc").page({ limit: 2 });
    expect([total, ...hits.map((hit) => hit.data.price)]).toEqual([3, 100, 10]);
    expect((await mugs.key("K/1").page()).hits).toMatchObject([{ type: "gone", key: "K/1" }]);
    expect(await mugs.count()).toBe(4);
    expect(() => mugs.where("price", undefined)).toThrow('"data.price" needs');
    await client.close();
  });

  test("iterating gives each hit once while more arrive", async () => {
    const { name, publish } = await searchable(server, ["title"], numbered(450));
    const client = connect({ url: server.url });
    const seen = [];
    for await (const hit of search(client.topic(name), "note").sort("newest")) {
      if (seen.push(hit.data.n) % 100 === 0) await publish(notes(numbered(3)));
    }
    expect(seen).toEqual(Array.from({ length: 450 }, (_, n) => 449 - n));
    await client.close();
  });
});

describe("the index", () => {
  test("is asked for by a setting, and a search of no topic stores nothing", async () => {
    const { ask } = await searchable(server, undefined);
    expect(await ask("q=a")).toMatchObject({ status: 409, body: { code: "not_enabled" } });
    const absent = httpTopic(server);
    expect(await absent.ok("GET", "/search?q=a")).toMatchObject({ total: 0, hits: [] });
    expect((await absent.request("GET")).status).toBe(404);
  });

  test("is built in steps for earlier events, while appends go on and across a crash", async () => {
    const { configure, publish, find } = await searchable(server, undefined, numbered(10_000));
    for (let more = 0; more < 2; more++) await publish(notes(numbered(10_000)));
    await configure({ search: { fields: ["title"] } });
    const early = await find({ q: "note" });
    expect(early.indexing).toBe(true);
    expect(early.total).toBeLessThan(30_000);
    await publish(notes(titled(["fresh note"])));
    expect((await find({ q: "fresh" })).total).toBe(1);
    await server.restart();
    await expect.poll(() => find({ q: "note", limit: 0 }), { interval: 200 }).toMatchObject({ indexing: false });
    expect((await find({ q: "note" })).total).toBe(30_001);
  });

  test("is built anew for other fields, and emptied when the setting goes", async () => {
    const { name, configure, find } = await searchable(server, ["title"], [{ title: "one", body: "two" }]);
    await configure({ search: { fields: ["body"] } });
    await expect.poll(() => find({ q: "two" })).toMatchObject({ total: 1, indexing: false });
    expect((await find({ q: "one" })).total).toBe(0);
    await configure({ search: null });
    const left = "SELECT position FROM search_keys UNION SELECT rowid FROM search('two')";
    expect(await server.sql(name, left)).toEqual([]);
  });

  test("follows retention", async () => {
    const { find } = await searchable(server, ["title"], numbered(10), { retention: { count: 3 } });
    await expect.poll(async () => (await find({ q: "note" })).total).toBe(3);
    expect(await find({})).toMatchObject({ total: 3, hits: [9, 8, 7].map((n) => ({ data: { n } })) });
  });

  test("follows compaction", async () => {
    const { publish, find, titles } = await searchable(server, ["title"], [], { compaction: true });
    await publish(["old draft", "new draft"].map((title) => ({ type: "note", partitionkey: "a", data: { title } })));
    await expect.poll(async () => (await find({ q: "draft" })).total).toBe(1);
    expect(await titles({ q: "draft" })).toEqual(["new draft"]);
  });

  test("takes a duplicate once, a plain message as data, and a fork's copy", async () => {
    const { name, publish, find } = await searchable(server, ["title"]);
    for (let n = 0; n < 2; n++) await publish({ type: "note", id: "same", data: { title: "kept" } });
    const headers = { "content-type": "application/json" };
    await fetch(`${server.url}/v1/stream/${name}`, { method: "POST", headers, body: '{"title":"kept too"}' });
    expect((await find({ q: "kept", sort: "oldest" })).hits.map((hit) => hit.type)).toEqual(["note", "message"]);

    const fork = httpTopic(server);
    const from = { "stream-forked-from": `/v1/stream/${name}` };
    await fetch(`${server.url}/v1/stream/${fork.name}`, { method: "PUT", headers: from });
    await fork.configure({ search: { fields: ["title"] } });
    await expect.poll(() => fork.ok("GET", "/search?q=kept")).toMatchObject({ total: 2, indexing: false });
  });
});
