import { useEffect } from "react";
import type { Topic } from "../client/topic.ts";
import type { AnyTopic } from "../live/claim.ts";
import { type PresenceOptions, presence } from "../live/presence.ts";
import type { Member } from "../protocol/live.ts";
import { type HookStatus, useFollowing, useLatest, WAITING } from "./follow.ts";

export interface PresenceView<State> extends HookStatus {
  /** One for each tab or client. */
  members: readonly Member<State>[];
  /** The distinct users among them. */
  users: readonly string[];
  /** This component's own member, once it is listed. */
  self: Member<State> | undefined;
}

/**
 * Who is on a topic. With a `state`, the component is a member while it is mounted, and each change to the state's
 * JSON is sent. Without one it only watches.
 */
export function usePresence<State = unknown>(
  topic: AnyTopic | null | undefined,
  { state, lease }: Omit<PresenceOptions<State>, "signal"> = {},
): PresenceView<State> {
  type View = PresenceView<State> & { announce?(state: State | undefined): void };
  const empty: View = { ...WAITING, members: [], users: [], self: undefined };
  const { announce, ...view } = useFollowing(topic as Topic<object>, lease, empty, (opened, following) => {
    const { signal, update, readyWhen } = following;
    const here = presence<State>(opened, { lease, signal });
    let latest = 0;
    here.subscribe((members) => update({ members, users: here.users, self: here.self }));
    readyWhen(here.ready);
    update({
      announce(next) {
        const turn = ++latest;
        const settle = (error?: View["error"]): unknown => turn === latest && update({ error });
        const sent = next === undefined ? Promise.resolve(here.leave()) : here.join(next);
        sent.then(() => here.ready).then(() => settle(), settle);
      },
    });
  });
  const current = useLatest(state);
  const json = JSON.stringify(state);
  useEffect(() => announce?.(json === undefined ? undefined : current.current), [announce, json, current]);
  return view;
}
