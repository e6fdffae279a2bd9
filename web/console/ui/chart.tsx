import type { VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import Plot from "uplot";
import { number } from "../format.ts";

interface ChartProps {
  title: string;
  unit: string;
  /** In seconds since 1970, each with its value. */
  times: number[];
  values: (number | null)[];
}

const LEAST_SECONDS = 60;
const COMPACT = new Intl.NumberFormat("en", { notation: "compact" });

/** From the samples themselves: the range that uPlot offers for a single one is years wide. */
function timeRange(times: ArrayLike<number>): [number, number] {
  const last = times[times.length - 1] ?? Date.now() / 1000;
  return [Math.min(times[0] ?? last, last - LEAST_SECONDS), last];
}

function optionsFor(element: HTMLElement): Plot.Options {
  // A canvas cannot follow the theme by itself, so each drawing takes its colours from the element's style.
  const style = getComputedStyle(element);
  const lines = { stroke: () => style.outlineColor, width: 1 };
  const axis = { stroke: () => style.color, font: `12px ${style.fontFamily}`, grid: lines, ticks: { show: false } };
  const clock = (seconds: number): string => new Date(seconds * 1000).toTimeString().slice(0, 8);
  return {
    width: element.clientWidth,
    height: element.clientHeight,
    padding: [8, 28, 0, 0],
    legend: { show: false },
    cursor: { show: false },
    scales: {
      x: { range: ({ data: [times] }) => timeRange(times) },
      y: { range: (_, __, most) => [0, Math.max((most ?? 0) * 1.15, 4)] },
    },
    axes: [
      { ...axis, size: 28, gap: 10, space: 90, grid: { show: false }, values: (_, ticks) => ticks.map(clock) },
      { ...axis, size: 44, space: 22, values: (_, ticks) => ticks.map(COMPACT.format) },
    ],
    series: [{}, { stroke: () => style.caretColor, fill: "#1aa3b824", width: 2, points: { show: false } }],
  };
}

export function Chart({ title, unit, times, values }: ChartProps): VNode {
  const holder = useRef<HTMLDivElement>(null);
  const plot = useRef<Plot>(null);
  useEffect(() => {
    const element = holder.current as HTMLElement;
    const made = new Plot(optionsFor(element), [[], []], element);
    plot.current = made;
    const observer = new ResizeObserver(() =>
      made.setSize({ width: element.clientWidth, height: element.clientHeight }),
    );
    observer.observe(element);
    return () => {
      observer.disconnect();
      made.destroy();
    };
  }, []);
  useEffect(() => plot.current?.setData([times, values]), [times, values]);
  const known = values.filter((value) => value !== null);
  const latest = known.length > 0 ? `${number(known.at(-1) ?? 0)} ${unit}` : "measuring…";
  return (
    <figure class="card">
      <figcaption class="row">
        <strong>{title}</strong>
        <span>{latest}</span>
      </figcaption>
      <div
        ref={holder}
        class="chart"
        role="img"
        aria-label={`${title}: now ${latest}, at most ${number(Math.max(0, ...known))}`}
      />
    </figure>
  );
}
