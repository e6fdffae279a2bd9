export type { PublishedAs } from "../protocol/published-as.ts";
export type {
  Handling,
  JsonSchema,
  RegisteredSchema,
  RegisteredType,
  SchemaBreak,
  SchemaChange,
  SchemaFault,
} from "../protocol/schemas.ts";
export { type DefinedEvents, type DefineEventsOptions, defineEvents, type InferEvents } from "./define-events.ts";
export type { EventDefinition, EventDefinitions, Upcaster } from "./definition.ts";
export { type RegisterOptions, type SchemaRegistry, schemaRegistry } from "./registry.ts";
