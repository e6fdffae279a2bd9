import { isFilled } from "../protocol/changes.ts";
import { quote, TidelogError } from "../protocol/errors.ts";
import { isRecord } from "../protocol/json.ts";
import { MAX_REQUEST_EVENTS } from "../protocol/limits.ts";
import { asStored } from "../schema/shape.ts";
import type { CollectionDefinitions, Defined, InputOf } from "./definition.ts";
import type { Written } from "./values.ts";

/** Collects the changes of one transaction. `key` is for a value that has no primary key in it. */
export interface CollectionChanges<Given extends CollectionDefinitions> {
  insert<Name extends keyof Given & string>(name: Name, value: InputOf<Given[Name]>, key?: string): void;
  /** Replaces the whole value. */
  update<Name extends keyof Given & string>(name: Name, value: InputOf<Given[Name]>, key?: string): void;
  /** Changes these fields of a row, and leaves the others as they are in the topic. `undefined` removes a field. */
  patch<Name extends keyof Given & string>(
    name: Name,
    key: string | number,
    fields: Partial<InputOf<Given[Name]>>,
  ): void;
  delete(name: keyof Given & string, key: string | number): void;
}

/** The messages of one write. Each value is copied as it is added. */
export class Changes implements CollectionChanges<CollectionDefinitions> {
  readonly messages: Written[] = [];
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

  patch(name: string, key: string | number, fields: unknown): void {
    this.#add("patch", name, key, fields);
  }

  delete(name: string, key: string | number): void {
    this.#add("delete", name, key, undefined);
  }

  /** The messages as a JSON array. */
  encode(): string {
    if (this.messages.length <= MAX_REQUEST_EVENTS) return JSON.stringify(this.messages);
    throw new TidelogError("too_large", `One write may have ${MAX_REQUEST_EVENTS} messages at most`);
  }

  #add(operation: "insert" | "update" | "patch" | "delete", name: string, given: unknown, value: unknown): void {
    const refuse = (why: string): never => {
      throw new TidelogError("invalid_argument", `Cannot ${operation} in ${quote(name)}: ${why}`);
    };
    const { type, primaryKey } =
      this.#defined.find((each) => each.name === name) ?? refuse("there is no such collection");
    if (operation !== "delete" && value === undefined) refuse("the value is undefined");
    const found = given ?? (isRecord(value) ? value[primaryKey] : undefined);
    const key = Number.isFinite(found) ? `${found}` : found;
    if (!isFilled(key)) refuse(`it needs a key, or a value whose ${quote(primaryKey)} is text or a number`);
    let unset: string[] | undefined;
    if (operation === "patch") {
      if (!isRecord(value)) throw refuse("the fields must be an object");
      if (Object.hasOwn(value, primaryKey) && `${value[primaryKey]}` !== key)
        refuse(`it cannot change ${quote(primaryKey)}`);
      unset = Object.keys(value).filter((field) => value[field] === undefined);
    }
    const headers = { operation, ...this.#headers, ...(unset?.length && { unset }) };
    this.messages.push({ type, key, value: asStored(value, "value"), headers } as Written);
  }
}
