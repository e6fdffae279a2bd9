import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { type Feature, type FeatureHooks, needsOneOrder, type Operation, type Scope } from "../../contract/index.ts";
import { refuseUnknown } from "../../kernel/index.ts";
import { jsonText, noContent } from "../../transport/index.ts";
import { PROJECTION_TABLES } from "./checkpoint.ts";
import { Folded } from "./folded.ts";
import { recipeOf, reducerFor } from "./reducer.ts";

/** Set while an erasure runs. The state will be built again, so the whole log has to stay. */
const ERASING = "projection erasing";

const readState: Operation<{ recipe?: string }, string> = {
  name: "projection.read",
  right: "subscribe",
  effect: "read",
  idempotent: true,
  routes: ["GET /state"],
  async serve({ topic, url: { searchParams: params } }) {
    refuseUnknown(Object.fromEntries(params), ["name", "version", "type"]);
    const name = params.get("name");
    const version = params.get("version") ?? 1;
    const recipe = name === null ? undefined : recipeOf({ name, version, types: params.getAll("type") });
    // Every new projection in a page asks. That the topic has no such state is no error, and wakes no object.
    if (recipe && recipe !== reducerFor(topic.name)?.recipe) return noContent();
    return jsonText(await topic.call(readState, { recipe }));
  },
  partitions: { needsOneOrder: "A projection rule" },
  run(topic, { recipe }) {
    const reducer = reducerFor(topic.name);
    // The page would keep another version's state as its own.
    if (recipe && recipe !== reducer?.recipe) {
      throw new TidelogError("unavailable", `A deploy is changing the projection of ${quote(topic.name)}: try again`);
    }
    if (!reducer) throw new TidelogError("not_enabled", `The rule of ${quote(topic.name)} has no projection`);
    topic.requireJson();
    const { name, version = 1 } = reducer.definition;
    const state = topic.use(Folded).encode(reducer);
    const { last } = topic.erasures;
    const lastErasure = last === undefined ? undefined : topic.offsetAt(last);
    return `${JSON.stringify({ name, version, offset: topic.tail, lastErasure }).slice(0, -1)},${state.slice(1)}`;
  },
};

function hooks(topic: Scope): FeatureHooks {
  const folded = (): Folded => topic.use(Folded);
  return {
    timers: { projection: (now) => (folded().build(reducerFor(topic.name)) ? now : undefined) },
    placing({ text }, placing) {
      const reducer = reducerFor(topic.name);
      if (reducer) folded().take(reducer, text, placing);
    },
    committed: () => folded().storeIfDue(),
    needsAfter(isUrgent) {
      const reducer = reducerFor(topic.name);
      if (!reducer || !topic.isJson) return Infinity;
      return topic.state.get(ERASING) ? 0 : folded().needsAfter(reducer, isUrgent);
    },
    beyondLog() {
      const reducer = reducerFor(topic.name);
      return reducer && !folded().canRebuild(reducer) ? "its state holds events that retention has removed" : undefined;
    },
    checkErasure() {
      const reducer = reducerFor(topic.name);
      if (!reducer || folded().canRebuild(reducer)) return;
      const why = `the state of ${quote(topic.name)} could not be built again, as retention has removed its first events`;
      const advice =
        'Delete the topic, or give its projection onGap: "rebuild" to build it from the events that are kept';
      throw new TidelogError("conflict", `Cannot erase: ${why}. ${advice}`);
    },
    // Pages ask for the state as soon as they hear of an erasure, which may be before it is complete.
    removing: (_, isErasure) => isErasure && folded().drop(),
    withdraw() {
      if (reducerFor(topic.name)) topic.state.set(ERASING, true);
      return [];
    },
    erase() {
      // The state may hold what retention or compaction has taken from the log.
      if (topic.erasures.hasLogLostEvents) folded().drop();
      topic.state.set(ERASING, undefined);
      return [];
    },
    checkSettings({ partitions = 1 }) {
      if (partitions > 1 && !topic.meta && reducerFor(topic.name)) throw needsOneOrder(topic.name, "A projection rule");
    },
    *reclaim() {
      if (!reducerFor(topic.name)) yield folded().drop();
    },
    deleting: () => folded().forget(),
  };
}

/** Runs the reducer of a topic's rule on each event before it commits, and serves the state. */
export const projection: Feature = { operations: [readState], tables: [PROJECTION_TABLES], hooks };
