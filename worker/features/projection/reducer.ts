import { matchesAny } from "../../../src/events/pattern.ts";
import { isThenable } from "../../../src/events/propagation.ts";
import { fromBase64 } from "../../../src/protocol/base64.ts";
import { type CloudEvent, MESSAGE_TYPE } from "../../../src/protocol/envelope.ts";
import type { Offset } from "../../../src/protocol/offset.ts";
import { checkReduced } from "../../../src/protocol/state.ts";
import { parseEvent } from "../../kernel/index.ts";
import { type Rule, type RuleProjection, ruleFor } from "./needs.ts";

/** What two projections share if they give the same state. */
export function recipeOf({
  name,
  version = 1,
  types = [],
}: Pick<RuleProjection, "name" | "version" | "types">): string {
  return JSON.stringify([name, `${version}`, ...[types].flat().sort()]);
}

/** The projection of a rule, run as a page runs it. */
export class Reducer {
  readonly definition: RuleProjection;
  readonly recipe: string;
  readonly #schema: Rule["schema"];
  readonly #types: string[] | undefined;

  constructor(definition: RuleProjection, schema: Rule["schema"]) {
    this.definition = definition;
    this.recipe = recipeOf(definition);
    this.#schema = schema;
    this.#types = definition.types === undefined ? undefined : [definition.types].flat();
  }

  /** The state after a stored message. If it throws, `state` may be half changed. */
  fold(state: unknown, text: string, offset: Offset): unknown {
    // Parsed anew, as the state may keep the data and change it later.
    const stored = parseEvent(text);
    const type = stored?.type ?? MESSAGE_TYPE;
    if (this.#types && !matchesAny(this.#types, type)) return state;
    const attributes = stored ? this.#shape(stored) : ({ type, data: JSON.parse(text) } as CloudEvent);
    const { id = offset, partitionkey: key, subject, time, data_base64: bytes } = attributes;
    const data = bytes == null ? attributes.data : fromBase64(bytes);
    const event = { type: attributes.type, data, id, offset, key, subject, time, attributes };
    const { reduce, initial } = this.definition;
    return checkReduced(reduce(state as never, event as never), initial);
  }

  #shape(event: CloudEvent): CloudEvent {
    const shaped = this.#schema?.incoming(event) ?? event;
    if (!isThenable(shaped)) return shaped;
    shaped.then(undefined, () => {});
    throw new Error("A rule that has a projection needs a schema that is not async");
  }
}

const reducers = new WeakMap<Rule, Reducer>();

export function reducerFor(topic: string): Reducer | undefined {
  const rule = ruleFor(topic)?.rule;
  if (!rule?.projection) return undefined;
  if (!reducers.has(rule)) reducers.set(rule, new Reducer(rule.projection, rule.schema));
  return reducers.get(rule);
}
