const NUMBER = new Intl.NumberFormat("en", { maximumFractionDigits: 1 });
const SIZES: [number, string][] = [
  [1e9, "GB"],
  [1e6, "MB"],
  [1e3, "kB"],
  [1, "B"],
];
const SPANS: [number, string][] = [
  [864e5, "d"],
  [36e5, "h"],
  [6e4, "min"],
  [1e3, "s"],
  [1, "ms"],
];

export function number(value: number): string {
  return NUMBER.format(value);
}

export function counted(count: number, noun: string): string {
  return `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
}

function scaled(value: number, units: [number, string][]): string {
  const [size, unit] = units.find(([size]) => value >= size || size === 1) as [number, string];
  return `${number(value / size)} ${unit}`;
}

export function bytes(count: number): string {
  return scaled(count, SIZES);
}

export function span(ms: number): string {
  return scaled(ms, SPANS);
}

/** In the local zone, and without the date if that is today. */
export function moment(time: string | undefined): string {
  const date = new Date(time ?? Number.NaN);
  if (Number.isNaN(+date)) return "";
  const local = (at: Date): string => new Date(+at - at.getTimezoneOffset() * 6e4).toISOString();
  const [day, clock = ""] = local(date).split("T");
  return local(new Date()).startsWith(`${day}`) ? clock.slice(0, 12) : `${day} ${clock.slice(0, 8)}`;
}

/** A time as someone typed it, in the local zone unless it names one, as RFC 3339. Other text is left for the server to refuse. */
export function toTimestamp(text: string | undefined): string | undefined {
  const date = new Date(/^\d{4}-\d\d-\d\d$/.test(text ?? "") ? `${text}T00:00` : (text ?? ""));
  return /^\d{4}-/.test(text ?? "") && !Number.isNaN(+date) ? date.toISOString() : text || undefined;
}
