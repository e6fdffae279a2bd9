/** The upper bounds of every histogram's buckets. They are in stored counters' names, so only add to them. */
export const BUCKETS_MS: readonly number[] = [
  5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000, 60_000, 300_000,
];

const LABELS = BUCKETS_MS.map(String);

/** The label under which to count a duration. */
export function bucketOf(ms: number): string {
  return LABELS[BUCKETS_MS.findIndex((bound) => ms <= bound)] ?? "Infinity";
}
