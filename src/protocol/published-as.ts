declare const INPUTS: unique symbol;

/** Part of a map of events whose data is published in one shape and read in another. It exists only as a type. */
export interface PublishedAs<Inputs> {
  readonly [INPUTS]?: Inputs;
}

/** The data that an event of `T` is published with. */
export type DataToPublish<T, Type extends keyof T> = typeof INPUTS extends keyof T
  ? NonNullable<T[typeof INPUTS]>[Type & keyof NonNullable<T[typeof INPUTS]>]
  : T[Type];
