import type { StandardSchemaV1 } from "@standard-schema/spec";
import type { TopicSchema } from "../client/topic-schema.ts";
import type { AnyEvents } from "../events/types.ts";
import { andThen } from "../handlers/and-then.ts";
import { fromBase64 } from "../protocol/base64.ts";
import type { CloudEvent, Draft } from "../protocol/envelope.ts";
import { quote, TidelogError } from "../protocol/errors.ts";
import { isRecord } from "../protocol/json.ts";
import type { PublishedAs } from "../protocol/published-as.ts";
import { schemaViolation } from "../protocol/schemas.ts";
import { STREAM_TYPE } from "../protocol/streams.ts";
import { checkDefinition, type EventDefinition, type EventDefinitions } from "./definition.ts";
import { asStored, shapeData } from "./shape.ts";

type SchemaOf<Given> = Given extends StandardSchemaV1
  ? Given
  : Given extends EventDefinition<infer Schema>
    ? Schema
    : never;

type Outputs<Given> = { -readonly [Type in keyof Given]: StandardSchemaV1.InferOutput<SchemaOf<Given[Type]>> };

/** A validator that coerces takes anything, which says less than its output does. */
type Input<Schema extends StandardSchemaV1> =
  unknown extends StandardSchemaV1.InferInput<Schema>
    ? StandardSchemaV1.InferOutput<Schema>
    : StandardSchemaV1.InferInput<Schema>;

type Inputs<Given> = { -readonly [Type in keyof Given]: Input<SchemaOf<Given[Type]>> };

/** It stays a plain map unless a default or a transform sets what is published apart from what is read. */
type EventsOf<Given> = [Inputs<Given>, Outputs<Given>] extends [Outputs<Given>, Inputs<Given>]
  ? Outputs<Given>
  : Outputs<Given> & PublishedAs<Inputs<Given>>;

/** A topic's events, for `client.topic(name, { schema })`. */
export interface DefinedEvents<T extends object = AnyEvents> extends TopicSchema<T> {
  readonly definitions: ReadonlyMap<string, EventDefinition & { version: number }>;
}

/** The map from type to data that `defineEvents` worked out, as in `Topic<InferEvents<typeof shop>>`. */
export type InferEvents<Schema> = Schema extends TopicSchema<infer T> ? T : never;

export interface DefineEventsOptions {
  /** Report a received event whose type is not defined. By default it passes as it is: a later release may add types. */
  strict?: boolean;
}

/**
 * Defines a topic's events with Standard Schema validators. What is published is checked and stored as it was given;
 * what is received is upcast to the latest version and checked, and readers get the validator's output.
 */
export function defineEvents<const Given extends EventDefinitions>(
  given: Given,
  { strict }: DefineEventsOptions = {},
): DefinedEvents<EventsOf<Given>> {
  if (!isRecord(given)) {
    throw new TidelogError("invalid_argument", `defineEvents needs an object of schemas by type, not ${quote(given)}`);
  }
  const definitions = new Map(Object.entries(given).map(([type, each]) => [type, checkDefinition(type, each)]));
  const undefinedType = (type: string): TidelogError =>
    schemaViolation(type, [{ path: "type", message: "It is not among the defined events" }]);
  return {
    definitions,
    outgoing(draft): Draft | Promise<Draft> {
      const definition = definitions.get(draft.type);
      if (!definition) throw undefinedType(draft.type);
      const dataversion = draft.dataversion ?? definition.version;
      const copy = (): unknown =>
        draft.data instanceof Uint8Array ? new Uint8Array(draft.data) : asStored(draft.data);
      const checked = shapeData(draft.type, definition, dataversion, copy());
      // The caller may change its object while an async validator runs.
      const data = checked instanceof Promise ? copy() : draft.data;
      return andThen(checked, () => ({ ...draft, data, dataversion }));
    },
    incoming(event): CloudEvent | Promise<CloudEvent> {
      const { type, data_base64: bytes, dataversion } = event;
      const definition = definitions.get(type);
      if (!definition && strict && type !== STREAM_TYPE) throw undefinedType(type);
      if (!definition) return event;
      const shaped = shapeData(type, definition, dataversion ?? 1, bytes == null ? event.data : fromBase64(bytes));
      return andThen(shaped, (data) => {
        const { data_base64: _, ...attributes } = event;
        return { ...attributes, data, dataversion: definition.version };
      });
    },
  };
}
