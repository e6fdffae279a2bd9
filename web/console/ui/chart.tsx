import type { VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import Plot from "uplot";
import { number } from "../format.ts";

interface ChartProps {
  title: string;
  unit: string;
  /** In seconds since 1970, each with its value. */
  times: number[];
  values: number[];
}

const LEAST_SECONDS = 60;
const COMPACT = new Intl.NumberFormat("en", { notation: "compact" });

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
      x: { range: (_, first, last) => [Math.min(first, last - LEAST_SECONDS), last] },
      y: { range: (_, __, most) => [0, Math.max(most * 1.15, 4)] },
    },
    axes: [
      { ...axis, size: 28, gap: 10, space: 90, grid: { show: false }, values: (_, ticks) => ticks.map(clock) },
      { ...axis, size: 44, values: (_, ticks) => ticks.map(COMPACT.format) },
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
  const latest = `${number(values.at(-1) ?? 0)} ${unit}`;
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
        aria-label={`${title}: now ${latest}, at most ${number(Math.max(0, ...values))}`}
      />
    </figure>
  );
}
