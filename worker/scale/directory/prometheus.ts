import { BUCKETS_MS, type GroupFigures } from "../../kernel/index.ts";
import type { Totals } from "./catalog.ts";
import type { TopicPage } from "./listing.ts";
import type { Gauges } from "./report.ts";

export const PROMETHEUS_TYPE = "text/plain; version=0.0.4; charset=utf-8";

type Sample = [value: number, labels?: Record<string, string>, suffix?: string];
type Named<Key> = [key: Key, name: string, help: string][];

const COUNTERS: Named<string> = [
  ["events", "events", "Events appended."],
  ["bytes", "bytes", "Bytes appended."],
  ["duplicates", "duplicates", "Events that were sent again and not stored again."],
  ["connections", "connections", "Sockets accepted."],
  ["acks", "acks", "Events that groups finished with."],
  ["retries", "retries", "Failed deliveries that groups will try again."],
  ["dead_letters", "dead_lettered", "Events that groups gave up on."],
];
const TOPIC_GAUGES: Named<keyof Gauges> = [
  ["events", "stored_events", "Events kept"],
  ["bytes", "stored_bytes", "Size of the events kept"],
  ["sockets", "sockets", "Open sockets"],
];
const GROUP_GAUGES: Named<Exclude<keyof GroupFigures, "name">> = [
  ["lag", "lag_events", "Events not yet finished with"],
  ["inFlight", "in_flight_events", "Events being handled"],
  ["deadLetters", "dead_letters", "Dead letters kept"],
];

function labelValue(text: string): string {
  return text.replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n");
}

function family(name: string, type: "counter" | "gauge" | "histogram", help: string, samples: Sample[]): string {
  if (samples.length === 0) return "";
  const lines = samples.map(([value, labels = {}, suffix = ""]) => {
    const pairs = Object.entries(labels).map(([label, text]) => `${label}="${labelValue(text)}"`);
    return `tidelog_${name}${suffix}${pairs.length > 0 ? `{${pairs}}` : ""} ${value}\n`;
  });
  return `# HELP tidelog_${name} ${help}\n# TYPE tidelog_${name} ${type}\n${lines.join("")}`;
}

function overall({ counters, gauges }: Totals): string[] {
  const labelled = (key: string): [label: string, amount: number][] =>
    Object.entries(counters).flatMap(([full, amount]) => {
      const [name, label = ""] = full.split(" ");
      return name === key ? [[label, amount]] : [];
    });
  const sum = (key: string): number => labelled(key).reduce((total, [, amount]) => total + amount, 0);
  function histogram(key: string, count: number): Sample[] {
    const buckets = labelled(`${key}_bucket`);
    const upTo = (most: number): number =>
      buckets.reduce((total, [bound, amount]) => total + (+bound <= most ? amount : 0), 0);
    return [
      ...BUCKETS_MS.map((bound): Sample => [upTo(bound), { le: `${bound / 1000}` }, "_bucket"]),
      [count, { le: "+Inf" }, "_bucket"],
      [sum(`${key}_ms`) / 1000, {}, "_sum"],
      [count, {}, "_count"],
    ];
  }
  const refusals = labelled("refusals").map(([code, amount]): Sample => [amount, { code }]);
  return [
    ...COUNTERS.map(([key, name, help]) => family(`${name}_total`, "counter", help, [[sum(key)]])),
    family("refusals_total", "counter", "Events refused, by error code.", refusals.length > 0 ? refusals : [[0]]),
    family(
      "handler_duration_seconds",
      "histogram",
      "Time that groups' handlers took.",
      histogram("handler", sum("handled")),
    ),
    family(
      "delivery_delay_seconds",
      "histogram",
      "Time from an append to a group's delivery, for the oldest event of each pull.",
      histogram("delay", sum("delay_bucket")),
    ),
    family("topics", "gauge", "Topics.", [[gauges.topics ?? 0]]),
    family("groups", "gauge", "Groups.", [[gauges.groups ?? 0]]),
    ...TOPIC_GAUGES.map(([key, name, help]) => family(name, "gauge", `${help}, in all topics.`, [[gauges[key] ?? 0]])),
    ...GROUP_GAUGES.map(([key, name, help]) => family(name, "gauge", `${help}, in all groups.`, [[gauges[key] ?? 0]])),
  ];
}

function byTopic({ topics, hasMore }: TopicPage): string[] {
  const rates = topics.map(({ name: topic, rate }): Sample => [rate, { topic }]);
  return [
    family("topic_events_per_second", "gauge", "Events appended a second over the last minute, by topic.", rates),
    ...TOPIC_GAUGES.map(([key, name, help]) => {
      const samples = topics.map(({ name: topic, gauges }): Sample => [gauges[key], { topic }]);
      return family(`topic_${name}`, "gauge", `${help}, by topic.`, samples);
    }),
    ...GROUP_GAUGES.map(([key, name, help]) => {
      const samples = topics.flatMap(({ name: topic, groups }) =>
        groups.map((group): Sample => [group[key], { topic, group: group.name }]),
      );
      return family(`group_${name}`, "gauge", `${help}, by group.`, samples);
    }),
    family("topics_truncated", "gauge", "1 if more topics match than one scrape names.", [[Number(hasMore)]]),
  ];
}

/** The Prometheus text format. Topics and groups are named only if a `listing` is given. */
export function metricsText(totals: Totals, listing?: TopicPage): string {
  return [...overall(totals), ...(listing ? byTopic(listing) : [])].join("");
}
