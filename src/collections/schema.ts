import type { TopicSchema } from "../client/topic-schema.ts";
import { andThen } from "../handlers/and-then.ts";
import {
  type ChangeMessage,
  type ControlMessage,
  checkMessage,
  isChange,
  isPatch,
  type PatchMessage,
} from "../protocol/changes.ts";
import type { CloudEvent } from "../protocol/envelope.ts";
import { isEvent } from "../protocol/envelope.ts";
import { schemaViolation } from "../protocol/schemas.ts";
import { validate } from "../schema/shape.ts";
import { type CollectionDefinitions, checkCollections } from "./definition.ts";

/** A topic of collections, as a rule sees it: each change is the `data` of an event of the type `message`. */
export type CollectionEvents = { message: ChangeMessage | PatchMessage | ControlMessage };

/** The `schema` of a rule in the Worker, for a topic that is to hold these collections and nothing else. */
export function collectionSchema(
  given: CollectionDefinitions,
): Pick<TopicSchema<CollectionEvents>, "incoming" | "~events"> & { readonly holdsCollections: true } {
  const schemas = new Map(checkCollections(given).map(({ type, schema }) => [type, schema]));
  const refuse = (type: string, message: string): never => {
    throw schemaViolation(type, [{ path: "type", message }]);
  };
  return {
    holdsCollections: true,
    incoming(event): CloudEvent | Promise<CloudEvent> {
      const { type, data } = event;
      if (isEvent(event)) refuse(type, "This topic holds collections, and no events");
      // The topic asks again when it has made a patch whole.
      if (isPatch(data)) return event;
      const message = checkMessage(data);
      if (!isChange(message)) return event;
      const schema = schemas.get(message.type) ?? refuse(message.type, "There is no such collection");
      if (message.headers.operation === "delete") return event;
      return andThen(validate(message.type, schema, message.value, "value"), () => event);
    },
  };
}
