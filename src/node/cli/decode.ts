import { pipeline } from "node:stream";
import { createGunzip } from "node:zlib";
import { messageOf, quote, TidelogError } from "../../protocol/errors.ts";
import { isGzip, sniffEncoding } from "../../protocol/text.ts";
import { usageError } from "./command.ts";
import { READ_BYTES } from "./limits.ts";

const SIGNATURES: [hex: RegExp, what: string][] = [
  [/^(28b52ffd|fd377a58|425a68|1f8b)/, "compressed, and not by one gzip: unpack it first"],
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

/** The chunks as they are, or their content if they are gzipped. */
async function* unzipped(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const source = withHead(chunks);
  const head = (await source.next()).value as Buffer;
  async function* all(): AsyncGenerator<Buffer> {
    yield head;
    for await (const chunk of source) if (chunk) yield chunk;
  }
  try {
    // The stream that `pipeline` returns fails with any error of the others.
    yield* isGzip(head) ? pipeline(all(), createGunzip({ chunkSize: READ_BYTES }), () => {}) : all();
  } catch (cause) {
    if (!(cause as NodeJS.ErrnoException).code?.startsWith?.("Z_")) throw cause;
    throw new TidelogError("invalid_json", `The gzipped input is damaged or cut short: ${messageOf(cause)}`, { cause });
  }
}

/**
 * Decodes a stream as people save it, gzipped or not: a mark in the bytes wins over `fallback`. At a byte that is not
 * valid it gives the text before it and then throws, so that the reader knows the line.
 */
export async function* decodeStream(chunks: AsyncIterable<Buffer>, fallback = "utf-8"): AsyncGenerator<string> {
  let decoders: [strict: TextDecoder, lenient: TextDecoder] | undefined;
  for await (const chunk of withHead(unzipped(chunks))) {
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
