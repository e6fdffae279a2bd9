/** FNV-1a, 32 bits, over the UTF-8 of `text`. Where events are stored depends on it, so it can never change. */
export function hash(text: string): number {
  let value = 0x811c9dc5;
  for (const byte of new TextEncoder().encode(text)) value = Math.imul(value ^ byte, 0x01000193);
  return value >>> 0;
}

/** The partition that holds a key. It goes by the hash's high bits, as the low ones ignore much of each byte. */
export function partitionOf(key: string, partitions: number): number {
  return Math.floor((Math.imul(hash(key), 0x9e3779b1) >>> 0) / (2 ** 32 / partitions));
}
