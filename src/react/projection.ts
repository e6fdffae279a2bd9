import type { Topic } from "../client/topic.ts";
import { ignore } from "../client/waiting.ts";
import { type ProjectOptions, project } from "../projection/project.ts";
import { type HookStatus, useFollowing, WAITING } from "./follow.ts";

export interface ProjectionView<State> extends HookStatus {
  /** `initial` on the server, and until the stored state has `loaded`. */
  state: State;
  /** The stored state has been taken up, which needs no server. */
  loaded: boolean;
}

/**
 * A projection that lives while the component is mounted. As with `project`, its `name`, `version` and `types` say
 * which state it is: a new `reduce` or `initial` alone changes nothing.
 */
export function useProjection<T extends object, State>(
  topic: Topic<T> | null | undefined,
  options: Omit<ProjectOptions<T, State>, "signal">,
): ProjectionView<State> {
  const { name, version, types, optimistic, onGap, initial } = options;
  const empty = { ...WAITING, state: initial, loaded: false };
  return useFollowing(topic, [name, version, types, optimistic, onGap], empty, (opened, following) => {
    const { signal, update, readyWhen } = following;
    const projection = project(opened, { ...options, signal });
    projection.subscribe((state) => update({ state, error: projection.error }));
    projection.loaded.then(() => update({ loaded: true }), ignore);
    readyWhen(projection.ready);
  });
}
