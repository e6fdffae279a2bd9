/** Objects share their isolate's 128 MB, so what they keep between requests has one bound for them all. */
const ISOLATE_CACHE_BYTES = 12_000_000;
const ENTRY_BYTES = 256;

/** A Map keeps the order of insertion, so the first entry is the one longest unused. */
const entries = new Map<string, { value: unknown; bytes: number }>();
let total = 0;
let caches = 0;

function drop(key: string): void {
  total -= entries.get(key)?.bytes ?? 0;
  entries.delete(key);
}

/** Keeps what can be read or worked out again. Values are plain data: one that held an object would keep it alive. */
export class Cache {
  readonly #prefix = `${++caches} `;

  get<T>(name: string): T | undefined {
    const key = this.#prefix + name;
    const entry = entries.get(key);
    if (entry && entries.delete(key)) entries.set(key, entry);
    return entry?.value as T | undefined;
  }

  /** `size` is about the bytes that the value keeps alive. */
  set<T>(name: string, value: T, size = 0): T {
    const key = this.#prefix + name;
    const bytes = size + 2 * key.length + ENTRY_BYTES;
    drop(key);
    total += bytes;
    while (total > ISOLATE_CACHE_BYTES && entries.size > 0) drop(entries.keys().next().value as string);
    entries.set(key, { value, bytes });
    return value;
  }

  delete(name: string): void {
    drop(this.#prefix + name);
  }
}
