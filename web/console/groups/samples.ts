import type { GroupInfo } from "tidelog";

/** Ten minutes of polls. */
const KEPT = 300;

/** A group's figures over time. The server keeps only totals, so these begin when the screen is opened. */
export interface Samples {
  times: number[];
  lag: number[];
  /** Acks a second. The first sample has none, since a rate needs two. */
  throughput: (number | null)[];
  acked: number;
}

export function withSample(samples: Samples | undefined, { acked, lag }: GroupInfo, now: number): Samples {
  const time = now / 1000;
  if (!samples) return { times: [time], lag: [lag], throughput: [null], acked };
  const seconds = time - (samples.times.at(-1) ?? 0);
  // A refresh just after a poll would turn one ack into a spike.
  if (seconds < 1) return samples;
  const add = <Value>(values: Value[], value: Value): Value[] => [...values.slice(1 - KEPT), value];
  return {
    times: add(samples.times, time),
    lag: add(samples.lag, lag),
    throughput: add(samples.throughput, Math.max(0, acked - samples.acked) / seconds),
    acked,
  };
}
