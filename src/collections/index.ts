export type { CollectionChanges } from "./changes.ts";
export { type ChangeOptions, type Collections, type CollectionsOptions, collections } from "./collections.ts";
export type { CollectionDefinition, CollectionDefinitions, CollectionsState } from "./definition.ts";

export { type CollectionEvents, collectionSchema } from "./schema.ts";
