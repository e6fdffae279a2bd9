/**
 * Says that a producer's numbers from `seq` on took the positions from `position` on. It is stored in the row of the log
 * that holds those events, so that a publish writes no second row. `producer` is a fingerprint, and so names nobody.
 */
export type Receipt = [producer: string, seq: number, count: number, position: number, settled: number];

/**
 * The log is cut into spans of this many positions. Only the receipts in the span of the tail count, which bounds what a
 * wake reads. It is part of the stored format.
 */
export const RECEIPT_SPAN = 64;

export function spanStart(position: number): number {
  return position - (position % RECEIPT_SPAN);
}
