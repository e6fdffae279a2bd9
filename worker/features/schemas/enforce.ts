import { MESSAGE_TYPE } from "../../../src/protocol/envelope.ts";
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { type SchemaFault, schemaViolation } from "../../../src/protocol/schemas.ts";
import type { Message, Topic } from "../../kernel/index.ts";
import type { Registry } from "./registry.ts";

function faultsOf(registry: Registry, type: string, versions: number[], { event, text }: Message): SchemaFault[] {
  const version = event?.dataversion ?? 1;
  if (!versions.includes(version)) {
    return [{ path: "dataversion", message: `Version ${version} is not registered; there is ${versions.join(", ")}` }];
  }
  const validator = registry.validator(type, version);
  if (validator.root === true) return [];
  if (event?.data_base64 != null) return [{ path: "data", message: "Expected JSON, not bytes" }];
  // JSON Schema has no word for absent data.
  const data = event ? (event.data ?? null) : JSON.parse(text);
  return validator.faults(data, "data", text.length);
}

/** Refuses a batch for the first message in it that the registry does not allow. */
export function enforce(topic: Topic, registry: Registry, messages: Message[]): void {
  const { types } = registry;
  const { strict } = topic.settings;
  if (types.size === 0 && !strict) return;
  for (const [index, message] of messages.entries()) {
    const { event } = message;
    // Readers get a message that is not an event under this type, so its schema must hold for those too.
    const type = event?.type ?? MESSAGE_TYPE;
    const entry = types.get(type);
    if (strict && !(event && entry)) {
      const why = event ? `${quote(type)} is not a registered type` : "a message with no specversion is not an event";
      const faults: SchemaFault[] = [{ path: event ? "type" : "specversion", message: why }];
      throw new TidelogError("schema_violation", `${quote(topic.name)} is strict, and ${why}`, {
        details: { index, eventType: type, faults },
      });
    }
    const faults = entry ? faultsOf(registry, type, entry.versions, message) : [];
    if (faults.length > 0) throw schemaViolation(type, faults, { index });
  }
}
