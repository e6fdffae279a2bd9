import { internalsOf } from "../client/internals.ts";
import type { TopicEvent } from "../client/log-event.ts";
import type { Topic } from "../client/topic.ts";
import type { AnyEvents, EventType } from "../events/types.ts";
import type { CloudEvent } from "../protocol/envelope.ts";
import { quote, TidelogError } from "../protocol/errors.ts";
import type { Offset } from "../protocol/offset.ts";
import { FIELD_PREFIX, MAX_SEARCH_HITS, type SearchOrder, type SearchPage } from "../protocol/search.ts";
import type { FieldPath, FieldValue } from "./fields.ts";

export interface SearchPageOptions {
  /** The default is 20 and the most is 200. A page of large events may have fewer. */
  limit?: number;
  /** How many hits come before this page. */
  skip?: number;
  /** The `until` of the first page, so that later events do not shift this one. */
  until?: Offset;
  signal?: AbortSignal;
}

type Some<Value> = [Value, ...Value[]];

/** A query. Each method that narrows or sorts gives a new one; a filter replaces an earlier one on the same thing. */
export class Search<T extends object = AnyEvents, Type extends EventType<T> = EventType<T>> {
  readonly #topic: Topic<T>;
  readonly #params: Record<string, string[]>;

  /** @internal */
  constructor(topic: Topic<T>, params: Record<string, string[]>) {
    this.#topic = topic;
    this.#params = params;
  }

  /** Only events of one of these types, which are taken literally. */
  type<Chosen extends Type>(...types: Some<Chosen>): Search<T, Chosen> {
    return this.#with("type", types);
  }

  /** Only events with one of these keys. */
  key(...keys: Some<string>): Search<T, Type> {
    return this.#with("key", keys);
  }

  /** Only events whose field, which must be indexed, is exactly one of these values. */
  where<Path extends FieldPath<T[Type]>>(field: Path, ...values: Some<FieldValue<T[Type], Path>>): Search<T, Type> {
    return this.#with(FIELD_PREFIX + field, values);
  }

  /** The default is by relevance, or with no text the newest first. */
  sort(order: SearchOrder): Search<T, Type>;
  /** By an indexed field. Events without it come last. */
  sort(field: FieldPath<T[Type]>, direction: "asc" | "desc"): Search<T, Type>;
  sort(by: string, direction?: string): Search<T, Type> {
    return this.#with("sort", [direction ? `${direction === "desc" ? "-" : ""}${FIELD_PREFIX}${by}` : by]);
  }

  /** One page of hits, which have passed through the topic's schema as any event that is read. */
  async page({ signal, ...place }: SearchPageOptions = {}): Promise<SearchPage<TopicEvent<T, Type>>> {
    const { request, toEvent } = internalsOf(this.#topic);
    // Not by way of `query`, which leaves out empty text: here that is a value to filter by.
    const pairs = Object.entries({ ...this.#params, ...place }).flatMap(([name, values = []]) =>
      [values].flat().map((value) => [name, `${value}`]),
    );
    const path = `/search?${new URLSearchParams(pairs)}`;
    const page = await request<SearchPage<CloudEvent & { offset: Offset }>>(path, { signal });
    const hits = await Promise.all(page.hits.map(({ offset, ...event }) => toEvent(event, offset)));
    return { ...page, hits: hits as unknown as TopicEvent<T, Type>[] };
  }

  /** How many events match. It fetches none of them. */
  async count({ signal }: { signal?: AbortSignal } = {}): Promise<number> {
    return (await this.page({ limit: 0, signal })).total;
  }

  /** Each hit among the events that were there when it began, fetched a page at a time. */
  async *[Symbol.asyncIterator](): AsyncGenerator<TopicEvent<T, Type>, void, undefined> {
    for (let skip = 0, until: Offset | undefined; ; ) {
      const page = await this.page({ limit: MAX_SEARCH_HITS, skip, until });
      yield* page.hits;
      skip += page.hits.length;
      until = page.until;
      if (skip >= page.total || page.hits.length === 0) return;
    }
  }

  #with<Chosen extends EventType<T>>(name: string, values: unknown[]): Search<T, Chosen> {
    // Left out, the filter would let every event through.
    if (values.length === 0 || values.some((value) => value === undefined || typeof value === "object")) {
      throw new TidelogError("invalid_argument", `${quote(name)} needs one or more strings, numbers or booleans`);
    }
    return new Search(this.#topic, { ...this.#params, [name]: values.map(String) });
  }
}

/** Searches a topic that has the `search` setting. Each word of `text` must start a word of the event's fields. */
export function search<T extends object>(topic: Topic<T>, text = ""): Search<T> {
  return new Search(topic, { q: [text] });
}
