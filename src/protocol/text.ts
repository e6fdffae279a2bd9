import { quote, TidelogError } from "./errors.ts";

/** The encoding that the first bytes of a JSON text show: by a byte-order mark, or by the zeros of UTF-16. */
export function sniffEncoding([first, second, third]: Uint8Array): string | undefined {
  if (first === 0xef && second === 0xbb && third === 0xbf) return "utf-8";
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return "utf-16be";
  return undefined;
}

/** Decodes text as people save it. A mark in the bytes wins over `charset`; the default is UTF-8. It never guesses. */
export function decodeText(bytes: Uint8Array, charset = "utf-8"): string {
  const encoding = sniffEncoding(bytes) ?? charset;
  try {
    return new TextDecoder(encoding, { fatal: true, ignoreBOM: false }).decode(bytes);
  } catch (cause) {
    const message = `The text is not valid in the encoding ${quote(encoding)}: send UTF-8, or name its charset`;
    throw new TidelogError("invalid_json", message, { cause });
  }
}

export function isGzip(bytes: Uint8Array): boolean {
  return bytes[0] === 0x1f && bytes[1] === 0x8b;
}
