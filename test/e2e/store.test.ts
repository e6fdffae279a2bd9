import { describe, expect, test } from "vitest";
import { useBrowser } from "./fixture.ts";

const setUp = useBrowser();

const STORES = {
  memory: () => {
    globalThis.store = Tidelog.memoryStore();
  },
  "IndexedDB of its own": () => {
    globalThis.store = Tidelog.indexedDbStore();
  },
  "an app's IndexedDB, wrapped by idb": () => {
    globalThis.store = Tidelog.indexedDbStore(() => idb.openDB("app", 1, { upgrade: Tidelog.upgradeStore }));
  },
};

/** Each runs in the page, where `write` and `read` are transactions on the store under test. */
const CASES = {
  "keeps a clone of each value": [
    async () => {
      const value = { map: new Map([[1, 2]]) };
      await write((transaction) => transaction.put("k\0", value));
      value.map.clear();
      (await read((transaction) => transaction.get("k\0"))).map.clear();
      return read(async ({ get }) => [[...(await get("k\0")).map], (await get("none\0")) === undefined]);
    },
    [[[1, 2]], true],
  ],
  "lists and clears a prefix, in order, and nothing beside it": [
    async () => {
      await write(({ put }) => ["a\0z\0", "a\0\uffff\0", "a\0", "a\0B\0", "ab\0", "a\x01\0"].map((key) => put(key, 1)));
      const listed = await read(({ keys }) => keys("a\0"));
      await write(({ clear }) => clear("a\0"));
      return read(async ({ keys }) => [listed, await keys("a\0"), await keys("ab\0"), await keys("a\x01\0")]);
    },
    [["a\0", "a\0B\0", "a\0z\0", "a\0\uffff\0"], [], ["ab\0"], ["a\x01\0"]],
  ],
  "a transaction sees its own writes": [
    () =>
      write(async (transaction) => {
        for (const key of ["p\0a\0", "p\0b\0"]) transaction.put(key, key.length);
        transaction.delete("p\0a\0");
        return [await transaction.keys("p\0"), await transaction.get("p\0b\0")];
      }),
    [["p\0b\0"], 4],
  ],
  "keeps nothing of work that throws, or that stores what cannot be cloned": [
    async () => {
      await write(({ put }) => put("u\0a\0", "before"));
      const codes = [];
      for (const last of [() => Promise.reject(new Error("no")), ({ put }) => put("u\0c\0", () => {})]) {
        const work = async (transaction) => {
          transaction.clear("u\0");
          transaction.put("u\0b\0", 1);
          await transaction.get("u\0b\0");
          await last(transaction);
        };
        codes.push(await codeOf(write(work)));
      }
      return read(async ({ get, keys }) => [codes, await keys("u\0"), await get("u\0a\0")]);
    },
    [["store_failed", "store_failed"], ["u\0a\0"], "before"],
  ],
  "runs writers one at a time, in the order asked": [
    async () => {
      const add = (n) => write(async ({ get, put }) => put("o\0", [...((await get("o\0")) ?? []), n]));
      await Promise.all([0, 1, 2, 3, 4].map(add));
      return read(({ get }) => get("o\0"));
    },
    [0, 1, 2, 3, 4],
  ],
  "close loses no write that is under way, and it opens again": [
    async () => {
      write(({ put }) => put("c\0", 1));
      await store.close();
      return read(({ get }) => get("c\0"));
    },
    1,
  ],
};

describe.each(Object.entries(STORES))("the store in %s", (_, create) => {
  test("does all that a store promises", async () => {
    const tab = await (await setUp()).open(create);
    await tab.evaluate(() => {
      globalThis.write = (work) => store.transact("readwrite", work);
      globalThis.read = (work) => store.transact("readonly", work);
    });
    for (const [name, [script, expected]] of Object.entries(CASES)) {
      expect.soft(await tab.evaluate(script), name).toEqual(expected);
    }
  });
});
