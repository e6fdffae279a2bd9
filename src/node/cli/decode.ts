import { quote, TidelogError } from "../../protocol/errors.ts";
import { sniffEncoding } from "../../protocol/text.ts";
import { usageError } from "./command.ts";

const SIGNATURES: [hex: RegExp, what: string][] = [
  [/^1f8b/, "compressed: pipe it through gunzip"],
  [/^504b0304/, "a zip archive or a workbook: save its events as JSON"],
  [/^(fffe0000|0000feff|..000000|000000)/, "UTF-32: save it as UTF-8"],
];
const SNIFFED_BYTES = 4;

function decoderFor(encoding: string, fatal: boolean): TextDecoder {
  try {
    return new TextDecoder(encoding, { fatal });
  } catch {
    throw usageError(`--encoding must be a name such as windows-1252, not ${quote(encoding)}`);
  }
}

/** Passes chunks on, the first of them long enough to tell the encoding by, and then `undefined`. */
async function* withHead(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer | undefined> {
  let head: Buffer | undefined = Buffer.alloc(0);
  for await (const chunk of chunks) {
    if (head) head = Buffer.concat([head, chunk]);
    if (head && head.length < SNIFFED_BYTES) continue;
    yield head ?? chunk;
    head = undefined;
  }
  if (head) yield head;
  yield undefined;
}

/**
 * Decodes a stream as people save it: a mark in the bytes wins over `fallback`. At a byte that is not valid it gives
 * the text before it and then throws, so that the reader knows the line.
 */
export async function* decodeStream(chunks: AsyncIterable<Buffer>, fallback = "utf-8"): AsyncGenerator<string> {
  let decoders: [strict: TextDecoder, lenient: TextDecoder] | undefined;
  for await (const chunk of withHead(chunks)) {
    if (!decoders) {
      const head = chunk as Buffer;
      const [, what] = SIGNATURES.find(([hex]) => hex.test(head.toString("hex", 0, SNIFFED_BYTES))) ?? [];
      if (what) throw new TidelogError("invalid_json", `The input is ${what}`);
      const encoding = sniffEncoding(head) ?? fallback;
      decoders = [decoderFor(encoding, true), decoderFor(encoding, false)];
    }
    const [strict, lenient] = decoders;
    const mode = { stream: chunk !== undefined };
    const text = lenient.decode(chunk, mode);
    try {
      strict.decode(chunk, mode);
    } catch {
      yield text.slice(0, text.indexOf("\ufffd"));
      const fix = "save it as UTF-8, or name its encoding, as in --encoding windows-1252";
      throw new TidelogError("invalid_json", `The text is not valid ${strict.encoding}: ${fix}`);
    }
    yield text;
  }
}
