import { internalsOf } from "../client/internals.ts";
import type { Topic } from "../client/topic.ts";
import { type GroupStart, toJoinRequest, toPlace } from "../handlers/consumer/options.ts";
import { timestamp } from "../protocol/draft.ts";
import type {
  DeadLetterFilter,
  DeadLetterPage,
  DeliveryFilter,
  DeliveryPage,
  ErrorCounts,
  GroupInfo,
  GroupList,
  GroupSettings,
  Paging,
  PruneResult,
  SelectionResult,
} from "../protocol/groups.ts";
import { MAX_FRAME_EVENTS } from "../protocol/limits.ts";
import { checkName } from "../protocol/names.ts";

/** Dead letters by their ids, by a filter, or all of them. */
export type DeadLetterChoice = readonly string[] | DeadLetterFilter | "all";

/** A group as an operator sees it. It is only a handle. Each call is one try, and throws if the server is away. */
export interface ConsumerGroup {
  readonly name: string;
  info(): Promise<GroupInfo>;
  /** Creates the group, or changes the settings named. `null` resets one. */
  configure(
    settings?: { [Name in keyof GroupSettings]?: GroupSettings[Name] | null } & {
      from?: GroupStart;
      bootstrap?: boolean;
    },
  ): Promise<GroupInfo>;
  /** Members get nothing new until `resume`. What they hold can still be acked. */
  pause(): Promise<GroupInfo>;
  resume(): Promise<GroupInfo>;
  /** Drops all leases and retries, and goes on from there. */
  seek(to: GroupStart): Promise<GroupInfo>;
  /** Removes the group with its dead letters and records. Its members close with `not_found`. */
  delete(): Promise<void>;
  deadLetters(query?: DeadLetterFilter & Paging): Promise<DeadLetterPage>;
  /** Dead letters counted by their error, the most frequent first. */
  errors(filter?: DeadLetterFilter): Promise<ErrorCounts["errors"]>;
  /** Delivers dead letters again, to this group alone; this also releases from quarantine. Gives how many. */
  replay(which: DeadLetterChoice): Promise<number>;
  discard(which: DeadLetterChoice): Promise<number>;
  deliveries(query?: DeliveryFilter & Paging): Promise<DeliveryPage>;
  /** Deletes delivery records from before a time, by default a day ago. A later time needs `force`. Gives how many. */
  prune(options?: { before?: Date | number | string; force?: boolean }): Promise<number>;
}

/** The figures of each group of a topic. */
export async function listGroups<T extends object>(topic: Topic<T>): Promise<GroupInfo[]> {
  return (await internalsOf(topic).request<GroupList>("/groups")).groups;
}

export function consumerGroup<T extends object>(topic: Topic<T>, name: string): ConsumerGroup {
  const { request } = internalsOf(topic);
  const base = `/groups/${encodeURIComponent(checkName(name, "A group's name"))}`;
  const get = <Result>(path: string, query?: object): Promise<Result> => request(base + path, { query: { ...query } });
  const send = <Result>(method: string, path: string, body: object = {}): Promise<Result> =>
    request(base + path, { method, body: JSON.stringify(body) });

  async function select(action: string, which: DeadLetterChoice): Promise<number> {
    const path = `/dead-letters/${action}`;
    let count = 0;
    if (Array.isArray(which)) {
      for (let at = 0; at < which.length; at += MAX_FRAME_EVENTS) {
        count += (await send<SelectionResult>("POST", path, { ids: which.slice(at, at + MAX_FRAME_EVENTS) })).count;
      }
      return count;
    }
    const selection = which === "all" ? { all: true } : typeof which === "string" ? { ids: [which] } : which;
    let after: string | undefined;
    do {
      const result: SelectionResult = await send("POST", path, { ...selection, after });
      count += result.count;
      after = result.next;
    } while (after);
    return count;
  }

  return {
    name,
    info: () => get(""),
    configure: async (settings = {}) => send("PUT", "", toJoinRequest(settings as GroupSettings)),
    pause: () => send("POST", "/pause"),
    resume: () => send("POST", "/resume"),
    seek: async (to) => send("POST", "/seek", { to: toPlace(to, "to") }),
    delete: () => request(base, { method: "DELETE" }),
    deadLetters: (query) => get("/dead-letters", query),
    errors: async (filter) => (await get<ErrorCounts>("/dead-letters/errors", filter)).errors,
    replay: (which) => select("replay", which),
    discard: (which) => select("discard", which),
    deliveries: (query) => get("/deliveries", query),
    async prune({ before, force } = {}) {
      const query = { before: before === undefined ? before : timestamp(before, "before"), force };
      for (let total = 0; ; ) {
        const { count, more } = await request<PruneResult>(`${base}/deliveries`, { method: "DELETE", query });
        total += count;
        if (!more) return total;
      }
    },
  };
}
