import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import type { RegisteredSchema, RegisteredType, SchemaChange, SchemaList } from "../../../src/protocol/schemas.ts";
import type { Topic } from "../../kernel/index.ts";
import { sizeOf } from "../../kernel/index.ts";
import { checkHistory, recordHistory } from "./history.ts";
import { BYTES_PER_CHAR, CHARS_PER_STATE, MAX_TYPES, MAX_VERSIONS } from "./limits.ts";
import { SCHEMA_TABLES } from "./tables.ts";
import { Validator } from "./validator.ts";

/** A change that the route has checked. */
export interface PutInput extends SchemaChange {
  type: string;
  force: boolean;
}

const NO_TYPES: ReadonlyMap<string, RegisteredType> = new Map();

/** One topic's event types: every version's schema, and each type's handling. */
export class Registry {
  readonly #topic: Topic;
  /** Counts the changes. It is part of each name in the cache, so a change makes all of them stale. */
  #revision = 0;

  constructor(topic: Topic) {
    this.#topic = topic;
  }

  /** The registered types, without their schemas, in the order of their names. */
  get types(): ReadonlyMap<string, RegisteredType> {
    const { tables, cache, sql } = this.#topic;
    if (!tables.has(SCHEMA_TABLES)) return NO_TYPES;
    const key = `types ${this.#revision}`;
    const known = cache.get<Map<string, RegisteredType>>(key);
    if (known) return known;
    const rows = [...sql.exec("SELECT type, entry FROM schema_types ORDER BY type").raw<[string, string]>()];
    // The first release checked formats, and did not note it.
    const types = new Map(rows.map(([type, entry]) => [type, { checkFormats: true, ...JSON.parse(entry) }]));
    return cache.set(key, types, sizeOf(rows.flat()) * BYTES_PER_CHAR);
  }

  list(): SchemaList {
    return { strict: !!this.#topic.settings.strict, types: [...this.types.values()] };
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
    const topic = this.#topic;
    topic.requireJson();
    const { types } = this;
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
    const checkFormats = change.checkFormats ?? before?.checkFormats ?? false;
    const superseded =
      before && text !== this.#text(type, before.version)
        ? checkHistory(topic, type, new Validator(JSON.parse(text), checkFormats), force)
        : [];
    if (change.schema !== undefined) topic.requireRoom();
    const handling = change.handling ?? before?.handling ?? {};
    const entry: RegisteredType = {
      type,
      version,
      versions,
      checkFormats,
      handling,
      updatedAt: new Date().toISOString(),
    };
    this.#change(() => {
      topic.ensure();
      topic.tables.open(SCHEMA_TABLES);
      topic.sql.exec("INSERT OR REPLACE INTO schema_types VALUES (?, ?)", type, JSON.stringify(entry));
      topic.sql.exec("INSERT OR REPLACE INTO schema_versions VALUES (?, ?, ?)", type, version, text);
      recordHistory(topic, type, version, text, superseded);
    });
    return this.get(type);
  }

  delete(type: string): void {
    this.#require(type);
    this.#change(() => {
      for (const table of ["schema_types", "schema_versions", "schema_history"]) {
        this.#topic.sql.exec(`DELETE FROM ${table} WHERE type = ?`, type);
      }
    });
  }

  /** The version must be registered. */
  validator(type: string, version: number): Validator {
    const { cache } = this.#topic;
    const key = `schema ${this.#revision} ${version} ${type}`;
    const known = cache.get<Validator>(key);
    if (known) return known;
    const text = this.#text(type, version);
    const validator = new Validator(JSON.parse(text), this.#require(type).checkFormats);
    return cache.set(key, validator, (text.length + validator.states * CHARS_PER_STATE) * BYTES_PER_CHAR);
  }

  #require(type: string): RegisteredType {
    const entry = this.types.get(type);
    if (!entry) throw new TidelogError("not_found", `${quote(type)} is not registered on ${quote(this.#topic.name)}`);
    return entry;
  }

  #text(type: string, version: number): string {
    const query = "SELECT schema FROM schema_versions WHERE type = ? AND version = ?";
    return this.#topic.sql.exec<{ schema: string }>(query, type, version).one().schema;
  }

  #change(write: () => void): void {
    // Appends that came before the change are judged by the rules that held then.
    this.#topic.flush();
    this.#topic.transaction(write);
    this.#revision++;
  }
}
