/**
 * 64 bits that stand for a name which has been erased, so that it can be recognised and not read. It is stored, so it
 * can never change. The platform's own digests are async, and this is needed within transactions.
 */
export function fingerprint(text: string): string {
  let high = 0x811c9dc5;
  let low = text.length;
  for (let at = 0; at < text.length + 2; at++) {
    // Two more rounds, so that the last characters reach every bit.
    const code = text.charCodeAt(at) || 0;
    high = Math.imul(high ^ (low >>> 13) ^ code, 0x9e3779b1);
    low = Math.imul(low ^ (high >>> 15), 0x85ebca6b) + code;
  }
  return `#${(high >>> 0).toString(36)}.${(low >>> 0).toString(36)}`;
}
