export {
  type Aggregate,
  type AggregateOptions,
  type AggregateState,
  aggregate,
  type Decide,
  type LoadOptions,
} from "./aggregate.ts";
export { type Appended, type AppendOptions, append, type NewEvent } from "./append.ts";
