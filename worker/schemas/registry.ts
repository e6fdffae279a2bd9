import { quote, TidelogError } from "../../src/protocol/errors.ts";
import type { RegisteredSchema, RegisteredType, SchemaChange, SchemaList } from "../../src/protocol/schemas.ts";
import type { TopicCore } from "../topic/core.ts";
import { checkHistory, recordHistory } from "./history.ts";
import { CHARS_PER_STATE, MAX_CACHED_CHARS, MAX_TYPES, MAX_VERSIONS } from "./limits.ts";
import { forgetTypes, registeredTypes, SCHEMA_TABLES } from "./types.ts";
import { Validator } from "./validator.ts";

/** A change that the route has checked. */
export interface PutInput extends SchemaChange {
  type: string;
  force: boolean;
}

/** One topic's event types: every version's schema, and each type's handling. */
export class Registry {
  readonly #core: TopicCore;
  readonly #validators = new Map<string, Validator>();
  #cachedChars = 0;

  constructor(core: TopicCore) {
    this.#core = core;
  }

  list(): SchemaList {
    return { strict: !!this.#core.settings.strict, types: [...registeredTypes(this.#core).values()] };
  }

  get(type: string, wanted?: number): RegisteredSchema {
    const entry = this.#require(type);
    const version = wanted ?? entry.version;
    if (!entry.versions.includes(version)) {
      throw new TidelogError("not_found", `${quote(type)} has no version ${version}`);
    }
    return { ...entry, version, schema: JSON.parse(this.#text(type, version)) };
  }

  put({ type, force, ...change }: PutInput): RegisteredSchema {
    const core = this.#core;
    core.requireJson();
    const types = registeredTypes(core);
    const before = types.get(type);
    const version = change.version ?? before?.version ?? 1;
    const versions = [...new Set([...(before?.versions ?? []), version])];
    if (before && version < before.version) {
      const message = `${quote(type)} is at version ${before.version}, and a version cannot go down to ${version}`;
      throw new TidelogError("conflict", message, { details: { currentVersion: before.version } });
    }
    if ((!before && types.size >= MAX_TYPES) || versions.length > MAX_VERSIONS) {
      const message = `A topic may have ${MAX_TYPES} registered types, each with ${MAX_VERSIONS} versions`;
      throw new TidelogError("limit_exceeded", message);
    }
    const text =
      change.schema === undefined
        ? before
          ? this.#text(type, before.version)
          : "true"
        : JSON.stringify(change.schema);
    const superseded = before && text !== this.#text(type, before.version) ? checkHistory(core, type, text, force) : [];
    const handling = change.handling ?? before?.handling ?? {};
    const entry: RegisteredType = { type, version, versions, handling, updatedAt: new Date().toISOString() };
    this.#change(() => {
      core.ensure();
      core.tables.open(SCHEMA_TABLES);
      core.sql.exec("INSERT OR REPLACE INTO schema_types VALUES (?, ?)", type, JSON.stringify(entry));
      core.sql.exec("INSERT OR REPLACE INTO schema_versions VALUES (?, ?, ?)", type, version, text);
      recordHistory(core, type, version, text, superseded);
    });
    return this.get(type);
  }

  delete(type: string): void {
    this.#require(type);
    this.#change(() => {
      for (const table of ["schema_types", "schema_versions", "schema_history"]) {
        this.#core.sql.exec(`DELETE FROM ${table} WHERE type = ?`, type);
      }
    });
  }

  /** The version must be registered. */
  validator(type: string, version: number): Validator {
    const key = `${version} ${type}`;
    let validator = this.#validators.get(key);
    if (!validator) {
      const text = this.#text(type, version);
      validator = new Validator(JSON.parse(text));
      const chars = text.length + validator.states * CHARS_PER_STATE;
      if (this.#cachedChars + chars > MAX_CACHED_CHARS) this.#forgetValidators();
      this.#validators.set(key, validator);
      this.#cachedChars += chars;
    }
    return validator;
  }

  #require(type: string): RegisteredType {
    const entry = registeredTypes(this.#core).get(type);
    if (!entry) throw new TidelogError("not_found", `${quote(type)} is not registered on ${quote(this.#core.name)}`);
    return entry;
  }

  #text(type: string, version: number): string {
    const query = "SELECT schema FROM schema_versions WHERE type = ? AND version = ?";
    return this.#core.sql.exec<{ schema: string }>(query, type, version).one().schema;
  }

  #change(write: () => void): void {
    // Appends that came before the change are judged by the rules that held then.
    this.#core.appender.flush();
    this.#core.transaction(write);
    forgetTypes(this.#core);
    this.#forgetValidators();
  }

  #forgetValidators(): void {
    this.#validators.clear();
    this.#cachedChars = 0;
  }
}
