import { quote, TidelogError } from "../protocol/errors.ts";
import { isRecord } from "../protocol/json.ts";
import { MAX_REQUEST_EVENTS } from "../protocol/limits.ts";
import { asStored, validate } from "../schema/shape.ts";
import type { CollectionDefinitions, Defined, InputOf } from "./definition.ts";
import { type ChangeMessage, type ControlMessage, isChange, isFilled } from "./messages.ts";

/** Collects the changes of one transaction. `key` is for a value that has no primary key in it. */
export interface CollectionChanges<Given extends CollectionDefinitions> {
  insert<Name extends keyof Given & string>(name: Name, value: InputOf<Given[Name]>, key?: string): void;
  /** Replaces the whole value. */
  update<Name extends keyof Given & string>(name: Name, value: InputOf<Given[Name]>, key?: string): void;
  delete(name: keyof Given & string, key: string | number): void;
}

/** The messages of one write. Each value is copied as it is added. */
export class Changes implements CollectionChanges<CollectionDefinitions> {
  readonly messages: (ChangeMessage | ControlMessage)[] = [];
  readonly #defined: Defined[];
  readonly #headers: { txid: string; timestamp: string };

  constructor(defined: Defined[], txid: string) {
    if (!isFilled(txid)) throw new TidelogError("invalid_argument", `txid must be text, not ${quote(txid)}`);
    this.#defined = defined;
    this.#headers = { txid, timestamp: new Date().toISOString() };
  }

  insert(name: string, value: unknown, key?: string): void {
    this.#add("insert", name, key, value);
  }

  update(name: string, value: unknown, key?: string): void {
    this.#add("update", name, key, value);
  }

  delete(name: string, key: string | number): void {
    this.#add("delete", name, key, undefined);
  }

  /** The body of the request, once every value has passed its schema. */
  async encode(): Promise<string> {
    if (this.messages.length > MAX_REQUEST_EVENTS) {
      throw new TidelogError("too_large", `One write may have ${MAX_REQUEST_EVENTS} messages at most`);
    }
    const body = JSON.stringify(this.messages);
    for (const { type, value, headers } of this.messages.filter(isChange)) {
      const { schema } = this.#defined.find((each) => each.type === type) as Defined;
      if (headers.operation !== "delete") await validate(type, schema, value, "value");
    }
    return body;
  }

  #add(operation: ChangeMessage["headers"]["operation"], name: string, given: unknown, value: unknown): void {
    const refuse = (why: string): never => {
      throw new TidelogError("invalid_argument", `Cannot ${operation} in ${quote(name)}: ${why}`);
    };
    const { type, primaryKey } =
      this.#defined.find((each) => each.name === name) ?? refuse("there is no such collection");
    if (operation !== "delete" && value === undefined) refuse("the value is undefined");
    const found = given ?? (isRecord(value) ? value[primaryKey] : undefined);
    const key = Number.isFinite(found) ? `${found}` : found;
    if (!isFilled(key)) refuse(`it needs a key, or a value whose ${quote(primaryKey)} is text or a number`);
    this.messages.push({
      type,
      key: key as string,
      value: asStored(value, "value"),
      headers: { operation, ...this.#headers },
    });
  }
}
