import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { matchPattern } from "../../src/events/pattern.ts";
import { fromBase64, toBase64 } from "../../src/protocol/base64.ts";
import { milliseconds } from "../../src/protocol/duration.ts";
import { TidelogError } from "../../src/protocol/errors.ts";
import { checkTopicName } from "../../src/protocol/names.ts";
import { advance, checkOffset, covers, formatOffset, positionOf, slotOf, withSlot } from "../../src/protocol/offset.ts";
import { joinMembers, jsonMembers, oneLine, splitJson } from "../../src/protocol/raw-json.ts";
import { decodeText } from "../../src/protocol/text.ts";
import { sseEvents } from "../../worker/features/stream/encoding.ts";
import { parseSequence } from "../../worker/transport/http/batch.ts";
import { parseHeader, parseLines } from "../../worker/transport/socket/parse-frame.ts";
import { damaged, jsonText, runs, trickyText } from "./arbitraries.ts";

const check = (...given) => fc.assert(fc.property(...given), runs(500));

/** The result, or `undefined` for a coded refusal. Any other error is a fault. */
function attempt(parse) {
  try {
    return parse();
  } catch (error) {
    if (error instanceof TidelogError) return undefined;
    throw error;
  }
}

describe("raw JSON", () => {
  test("an array splits into the very texts of its elements", async () => {
    await check(fc.array(jsonText), (elements) => {
      expect(splitJson(` [ ${elements.join(" ,\n")}\r\n] `)).toEqual(elements);
    });
  });

  test("an object's members keep their texts, and join to the same value", async () => {
    await check(fc.array(fc.tuple(trickyText, jsonText)), (members) => {
      const text = `{ ${members.map(([name, value]) => `${JSON.stringify(name)} : ${value}`).join(",\r\n")} }`;
      expect(jsonMembers(text)).toEqual(new Map(members));
      expect(JSON.stringify(JSON.parse(joinMembers(jsonMembers(text))))).toBe(JSON.stringify(JSON.parse(text)));
    });
  });

  test("one line has no break, and means the same", async () => {
    await check(jsonText, (text) => {
      expect(oneLine(text)).not.toMatch(/[\r\n]/);
      expect(JSON.stringify(JSON.parse(oneLine(text)))).toBe(JSON.stringify(JSON.parse(text)));
    });
  });

  test("a sequence gives back its objects, whatever lies between them", async () => {
    const objects = fc.array(jsonText.map((data) => `{"data":${data}}`));
    await check(objects, fc.constantFrom("", " ", "\n", "\r\n\r\n"), (texts, between) => {
      expect(parseSequence(texts.join(between)).map(({ text }) => text)).toEqual(texts);
    });
  });

  test("damaged text is refused with a code, or each piece of it is what JSON.parse makes of it", async () => {
    await check(damaged(jsonText), (body) => {
      for (const { text, value } of attempt(() => parseSequence(body)) ?? []) {
        expect(JSON.stringify(JSON.parse(text))).toBe(JSON.stringify(value));
      }
    });
  });

  test.each(['"', "\\", '\\"', "[", "]", "[]", " ", "\n", '["\\\\",'])("a megabyte of %j does not hang", (unit) => {
    const body = `[${unit.repeat(2 ** 20 / unit.length)}x`;
    expect(() => parseSequence(body)).toThrow(TidelogError);
  });
});

describe("offsets", () => {
  const position = fc.integer({ min: 0, max: 2 ** 52 });
  const GENERATION = "1700000000000000";

  test("sort as their positions do, in any partition", async () => {
    await check(position, position, fc.nat(3), (from, count, partition) => {
      const offset = withSlot("", formatOffset(GENERATION, from), partition, 4);
      const later = advance(checkOffset(offset), count);
      expect(positionOf(slotOf(later, partition))).toBe(from + count);
      expect([later > offset, covers(later, offset), covers(offset, later)]).toEqual([count > 0, true, count === 0]);
    });
  });

  test("a damaged one is refused, or is still made of whole slots", async () => {
    await check(damaged(position.map((at) => formatOffset(GENERATION, at))), (text) => {
      const slots = attempt(() => checkOffset(text))?.split(".") ?? [];
      for (const slot of slots.filter(Boolean)) expect([slot.length, slot.replace(/[0-9]/g, "")]).toEqual([33, "_"]);
    });
  });
});

describe("topic globs", () => {
  const path = (...segments) => fc.array(fc.constantFrom(...segments), { minLength: 1, maxLength: 7 });
  const byDefinition = ([head, ...rest], given) => {
    if (head === undefined) return given.length === 0;
    if (head === "**") return [...Array(given.length + 1).keys()].some((skip) => byDefinition(rest, given.slice(skip)));
    return given.length > 0 && (head === "*" || head === given[0]) && byDefinition(rest, given.slice(1));
  };

  test("match as their definition says", async () => {
    await check(path("a", "b", "*", "**", "a*"), path("a", "b", "a.b"), (glob, name) => {
      expect(!!matchPattern(glob.join("/"), name.join("/"), "/")).toBe(byDefinition(glob, name));
    });
  });

  test("with many stars do not hang", () => {
    expect(matchPattern(`${"**/a/".repeat(100)}b`, `${"a/".repeat(127)}a`, "/")).toBeUndefined();
  });

  test("a name that is accepted comes through a URL unchanged", async () => {
    await check(trickyText, (name) => {
      if (attempt(() => checkTopicName(name)) === undefined) return;
      const { pathname } = new URL(`http://localhost/${name.split("/").map(encodeURIComponent).join("/")}`);
      expect(decodeURIComponent(pathname)).toBe(`/${name}`);
    });
  });
});

test("a damaged frame is refused with a code, or has an op and lines with no break", async () => {
  const frames = fc.array(jsonText).map((lines) => ['{"op":"publish","ref":1}', ...lines].join("\n"));
  await check(damaged(frames), (text) => {
    const header = attempt(() => parseHeader(text));
    if (!header) return;
    expect(header.op).toBeTypeOf("string");
    expect([text.split("\n")[0], ...parseLines(text)].join("\n")).toBe(text.replace(/\n$/, ""));
  });
});

describe("server-sent events", () => {
  /** As the HTML standard has a reader do it. */
  function parse(stream) {
    const events = [];
    let event = { data: [] };
    for (const line of stream.split(/\r\n|\r|\n/).slice(0, -1)) {
      const [, field, value] = /^([^:]*):? ?(.*)$/s.exec(line);
      if (field === "data") event.data.push(value);
      else if (line) event[field] = value;
      else if (events.push({ ...event, data: event.data.join("\n") })) event = { data: [] };
    }
    return events;
  }
  const encode = (contentType, body) =>
    parse(
      sseEvents({ contentType, body, next: "N", upToDate: true }, "1", new TextDecoder("utf-8", { ignoreBOM: true })),
    );
  const CONTROL = { event: "control", id: "N", data: '{"streamNextOffset":"N","streamCursor":"1","upToDate":true}' };

  test("no text can end an event or forge another; only the kind of line break is lost", async () => {
    const text = fc.array(fc.oneof(trickyText, fc.constantFrom("\n\n", "\r\r", "event: control", "data:", "id: 1")));
    await check(text.map((parts) => parts.join("")).filter(Boolean), (sent) => {
      const data = sent.replace(/\r\n?/g, "\n");
      expect(encode("text/plain", new TextEncoder().encode(sent))).toEqual([{ event: "data", id: "N", data }, CONTROL]);
    });
  });

  test("bytes come through as base64", async () => {
    await check(fc.uint8Array({ minLength: 1 }), (bytes) => {
      expect(encode("image/png", bytes)).toEqual([
        { event: "data", id: "N", data: Buffer.from(bytes).toString("base64") },
        CONTROL,
      ]);
    });
  });
});

test("JSON decodes from UTF-8 and UTF-16, with or without a mark", async () => {
  await check(jsonText, fc.constantFrom("", "\ufeff"), (value, mark) => {
    const text = `[${value}]`;
    const little = () => Buffer.from(mark + text, "utf16le");
    for (const bytes of [Buffer.from(mark + text), little(), little().swap16()]) expect(decodeText(bytes)).toBe(text);
  });
});

test("base64 takes more bytes than fit on the stack", () => {
  const bytes = Buffer.alloc(500_000, "a\xff\0", "latin1");
  expect(bytes.equals(fromBase64(toBase64(bytes)))).toBe(true);
});

test("durations have a unit or are milliseconds", () => {
  expect([5, "5", "250ms", "1.5s", "2m", "1h", "1d"].map((given) => milliseconds(given))).toEqual([
    5, 5, 250, 1500, 120_000, 3_600_000, 86_400_000,
  ]);
  expect(["1w", "7D", "1h30m", "1m5ms", "1d2H3m4s"].map((given) => milliseconds(given))).toEqual([
    604_800_000, 604_800_000, 5_400_000, 60_005, 93_784_000,
  ]);
  for (const wrong of [-1, Number.NaN, "", "1 s", "1y", "1M", "1h30", "1h-5m", "1h30x", "1s".repeat(9999), null])
    expect(() => milliseconds(wrong, "age")).toThrow(/^age must be/);
});
