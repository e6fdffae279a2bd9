import type { TopicSchema } from "../client/topic-schema.ts";
import { andThen } from "../handlers/and-then.ts";
import type { CloudEvent } from "../protocol/envelope.ts";
import { isEvent } from "../protocol/envelope.ts";
import { schemaViolation } from "../protocol/schemas.ts";
import { validate } from "../schema/shape.ts";
import { type CollectionDefinitions, checkCollections } from "./definition.ts";
import { type ChangeMessage, type ControlMessage, checkMessage, isChange } from "./messages.ts";

/** A topic of collections, as a rule sees it: each change is the `data` of an event of the type `message`. */
export type CollectionEvents = { message: ChangeMessage | ControlMessage };

/** The `schema` of a rule in the Worker, for a topic that is to hold these collections and nothing else. */
export function collectionSchema(
  given: CollectionDefinitions,
): Pick<TopicSchema<CollectionEvents>, "incoming" | "~events"> {
  const schemas = new Map(checkCollections(given).map(({ type, schema }) => [type, schema]));
  const refuse = (type: string, message: string): never => {
    throw schemaViolation(type, [{ path: "type", message }]);
  };
  return {
    incoming(event): CloudEvent | Promise<CloudEvent> {
      const { type, data } = event;
      if (isEvent(event)) refuse(type, "This topic holds collections, and no events");
      const message = checkMessage(data);
      if (!isChange(message)) return event;
      const schema = schemas.get(message.type) ?? refuse(message.type, "There is no such collection");
      if (message.headers.operation === "delete") return event;
      return andThen(validate(message.type, schema, message.value, "value"), () => event);
    },
  };
}
