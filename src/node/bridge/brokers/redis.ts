import { abortable, ignore } from "../../../client/waiting.ts";
import { checkCount, checkFunction } from "../../../handlers/options.ts";
import { messageOf, TidelogError } from "../../../protocol/errors.ts";
import type { BridgeMessage, BridgeSink, BridgeSource, SourceMessage } from "../contract.ts";
import { IDLE_WAIT_MS, MAX_REDIS_FIELDS } from "../limits.ts";
import { reasonOf } from "../refusals.ts";
import { decode, encode, KAFKA_BINDING } from "./binding.ts";
import { type Header, utf8 } from "./headers.ts";
import {
  type BrokerSinkOptions,
  type BrokerSourceOptions,
  checkDeadLetters,
  checkMode,
  checkPlace,
  POSITION,
  REASON,
} from "./options.ts";

/** What is used of a connected client from the `redis` package, version 5 or later. */
export interface RedisConnection {
  sendCommand(args: never, options?: never): Promise<unknown>;
  duplicate(): RedisConnection;
  connect(): Promise<unknown>;
  destroy(): void;
  on(event: "error", listener: () => void): unknown;
}

export interface RedisSourceOptions extends BrokerSourceOptions {
  stream: string;
  /** The consumer group, which is created at the start of the stream if need be. The default is `"tidelog"`. */
  group?: string;
}

export interface RedisSinkOptions extends BrokerSinkOptions {
  stream: string;
  /** Trim the stream to about this many entries. By default it is not trimmed. */
  maxLength?: number;
}

/** An entry that was deleted while it was pending has no fields. */
type Entry = [id: Buffer, fields: Buffer[] | null];
type Argument = string | number | Uint8Array;

/**
 * Every bridge on a group has this one consumer name, and sends all that is pending, oldest first. So one that starts
 * after a crash, or beside another, cannot send an entry ahead of an earlier one.
 */
const CONSUMER = "tidelog";
/** One script is all or nothing on the wire; of separate commands, later ones could survive a reconnection alone. */
const ADD_ALL = `local at = 1
while at <= #ARGV do
  local count = tonumber(ARGV[at])
  redis.call('XADD', KEYS[1], unpack(ARGV, at + 1, at + count))
  at = at + count + 1
end`;

function command<Reply>(redis: RedisConnection, args: Argument[], abortSignal?: AbortSignal): Promise<Reply> {
  const sent = args.map((arg) => (arg instanceof Uint8Array ? Buffer.from(arg) : `${arg}`));
  // The keys are RESP's type marks: texts come as bytes, and maps as the flat lists that they are in RESP2.
  const typeMapping = { 36: Buffer, 37: Array };
  return redis.sendCommand(sent as never, { typeMapping, abortSignal } as never) as Promise<Reply>;
}

function pairs<Item>(flat: Item[]): [string, Item][] {
  return flat.flatMap((name, at): [string, Item][] => (at % 2 ? [] : [[`${name}`, flat[at + 1] as Item]]));
}

/** An entry with no `data` field is taken as an object of texts. */
function readEntry([entryId, flat]: Entry, { stream, type }: RedisSourceOptions): BridgeMessage {
  if (!flat) throw new TidelogError("gap", "The entry was trimmed or deleted before it had been passed on");
  const fields = new Map(pairs(flat));
  const id = `${entryId}`;
  const take = (name: string): string | undefined => {
    const value = fields.has("ce_specversion") ? undefined : fields.get(name);
    const text = (value && utf8(value)) || undefined;
    if (text) fields.delete(name);
    return text;
  };
  const time = new Date(Number.parseInt(id, 10));
  const defaults = {
    id,
    source: `redis:${encodeURIComponent(stream)}`,
    type: take("type") ?? type,
    partitionkey: take("key"),
    // An id that its writer chose need not be a time.
    time: time.getUTCFullYear() > 2000 && time.getUTCFullYear() < 9999 ? time.toISOString() : undefined,
  };
  const body = fields.get("data");
  fields.delete("data");
  const headers: Header[] = [...fields];
  const texts = [...fields].map(([name, value]) => [name, utf8(value)]);
  if (body || fields.has("ce_specversion") || texts.some(([, text]) => text === undefined)) {
    return decode({ headers, body }, KAFKA_BINDING, defaults);
  }
  return decode({ headers: [], body: Buffer.from(JSON.stringify(Object.fromEntries(texts))) }, KAFKA_BINDING, defaults);
}

/** Reads a Redis stream through a consumer group. It waits on a connection of its own, so the client can be shared. */
export function redisSource(redis: RedisConnection, options: RedisSourceOptions): BridgeSource {
  checkFunction(redis?.sendCommand, "The Redis client's sendCommand");
  const stream = checkPlace(options?.stream, "stream");
  const group = checkPlace(options.group ?? "tidelog", "group");
  const deadLetters = checkDeadLetters(options.deadLetters ?? `${stream}:dead-letters`, stream);

  const toMessage = (entry: Entry): SourceMessage => ({
    read: () => readEntry(entry, options),
    setAside: (reason) =>
      command(redis, ["XADD", deadLetters, "*", ...(entry[1] ?? []), REASON, reasonOf(reason), POSITION, entry[0]]),
  });

  return {
    name: options.name ?? `redis:${stream}`,
    async run({ signal, batchSize, pass }) {
      await command(redis, ["XGROUP", "CREATE", stream, group, 0, "MKSTREAM"], signal).catch((error: unknown) => {
        if (!messageOf(error).startsWith("BUSYGROUP")) throw error;
      });
      const own = redis.duplicate();
      own.on("error", ignore);
      const read = async (after: string, ...waiting: Argument[]): Promise<Entry[]> => {
        const args = ["XREADGROUP", "GROUP", group, CONSUMER, "COUNT", batchSize, ...waiting, "STREAMS", stream, after];
        const reply = await abortable(command<unknown[] | null>(own, args), signal);
        return ((Array.isArray(reply?.[0]) ? reply[0] : reply)?.[1] ?? []) as Entry[];
      };
      try {
        await abortable(own.connect(), signal);
        while (!signal.aborted) {
          const pending = await read("0");
          await pass(pending.map(toMessage));
          if (pending.length > 0) await command(own, ["XACK", stream, group, ...pending.map(([id]) => id)]);
          // This only makes entries pending; the next turn reads them along with any that are older.
          if (!signal.aborted) await read(">", "BLOCK", IDLE_WAIT_MS);
        }
      } finally {
        own.destroy();
      }
    },
    async lag() {
      const groups = (await command<unknown[][]>(redis, ["XINFO", "GROUPS", stream])).map(
        (flat) => new Map(pairs(flat)),
      );
      const info = groups.find((found) => `${found.get("name")}` === group);
      // Redis counts unread entries from version 7, and not while deleted ones lie among them.
      return info?.get("lag") == null ? undefined : Number(info.get("lag")) + Number(info.get("pending"));
    },
  };
}

/** Adds events to a Redis stream: attributes as `ce_…` fields, and the data as the field `data`. */
export function redisSink(redis: RedisConnection, options: RedisSinkOptions): BridgeSink {
  checkFunction(redis?.sendCommand, "The Redis client's sendCommand");
  const stream = checkPlace(options?.stream, "stream");
  const mode = checkMode(options);
  const trim = options.maxLength === undefined ? [] : ["MAXLEN", "~", checkCount(options.maxLength, "maxLength")];
  return {
    name: options.name ?? `redis:${stream}`,
    async send(messages, signal) {
      const entries = messages.flatMap((message) => {
        const { headers, body } = encode(message, KAFKA_BINDING, mode);
        if (headers.length >= MAX_REDIS_FIELDS) {
          throw new TidelogError("too_large", `An entry may have ${MAX_REDIS_FIELDS} fields at most`);
        }
        const args = [...trim, "*", ...headers.flat(), ...(body ? ["data", body] : [])];
        return [args.length, ...args];
      });
      await command(redis, ["EVAL", ADD_ALL, 1, stream, ...entries], signal);
    },
  };
}
