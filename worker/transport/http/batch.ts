// Cuts a body into its messages. It counts them before it parses any, so that millions of tiny ones cost no memory.

import { TidelogError } from "../../../src/protocol/errors.ts";
import { parseJson } from "../../../src/protocol/json.ts";
import { MAX_REQUEST_EVENTS } from "../../../src/protocol/limits.ts";
import { endOfValue, splitJson } from "../../../src/protocol/raw-json.ts";
import { checkEventCount } from "../../kernel/index.ts";

export interface Parsed {
  text: string;
  value: unknown;
}

/** The elements of a JSON array, or any other value by itself. `what` names the text in an error, and `before` is how many the request has had. */
export function parseBatch(text: string, what: string, before = 0, most: number = MAX_REQUEST_EVENTS): Parsed[] {
  const isArray = text.trimStart().startsWith("[");
  const texts = isArray ? splitJson(text, most - before + 1) : [text];
  checkEventCount(before + texts.length, most);
  const value = parseJson(text, what);
  return texts.map((element, at) => ({ text: element, value: isArray ? (value as unknown[])[at] : value }));
}

/** Values one after another: NDJSON, what `jq` prints, or lines that `curl -d @file` has run together. */
export function parseSequence(body: string): Parsed[] {
  const all: Parsed[] = [];
  const next = /\S/g;
  for (let found = next.exec(body); found; found = next.exec(body)) {
    const start = found.index;
    next.lastIndex = endOfValue(body, start);
    try {
      all.push(...parseBatch(body.slice(start, next.lastIndex), "The body", all.length));
    } catch (error) {
      if (start === 0 || !(error instanceof TidelogError) || error.code !== "invalid_json") throw error;
      const line =
        body
          .slice(0, start)
          .replace(/\r\n/g, "\n")
          .replace(/[^\r\n]+/g, "").length + 1;
      throw new TidelogError(error.code, `From line ${line}: ${error.message}`, { details: { line } });
    }
  }
  return all;
}
