// What a feature is, and what it is given.

export * from "./feature.ts";
export * from "./partitions.ts";
export * from "./spread-pages.ts";
export * from "./spreads.ts";
