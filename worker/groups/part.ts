import { quote, TidelogError } from "../../src/protocol/errors.ts";
import type { GroupInfo, GroupList, JoinRequest, PullRequest } from "../../src/protocol/groups.ts";
import { checkName } from "../../src/protocol/names.ts";
import type { Call, Part } from "../capability.ts";
import type { TopicCore } from "../topic/core.ts";
import { ack } from "./ack.ts";
import { countErrors, discard, listDeadLetters, replay } from "./dead-letters.ts";
import { EdgeConsumers } from "./edge.ts";
import type { Group } from "./group.ts";
import { Groups } from "./groups.ts";
import { Pulls } from "./pulls.ts";
import { listRecords, pruneRecords } from "./records.ts";
import { checkPlace, mergeSettings } from "./settings.ts";

type Named<Input = object> = Input & { group: string };

export function groupsPart(core: TopicCore): Part {
  const groups = new Groups(core);
  const pulls = new Pulls(groups);
  const edge = new EdgeConsumers(groups);

  function wake(group?: string): void {
    pulls.wake(group);
    edge.wake(group);
  }

  function changed(group: string): void {
    core.count("changed", 0);
    wake(group);
  }

  const reading =
    <Input>(work: (group: Group, input: Input, now: number) => unknown): Call =>
    ({ group: name, ...input }: Named) =>
      groups.use(name, (group, now) => work(group, input as Input, now));

  /** A call that answers with the group's figures, unless `work` has a result of its own. */
  const changing =
    <Input>(work: (group: Group, input: Input) => object | undefined): Call =>
    ({ group: name, ...input }: Named) => {
      const result = groups.use(name, (group, now) => work(group, input as Input) ?? group.info(now));
      changed(name);
      return result;
    };

  function join({ group: name, from, op, ref, ...change }: Named<JoinRequest> & Record<string, unknown>): GroupInfo {
    const place = checkPlace(from ?? "start", "from");
    const settings = mergeSettings({}, change);
    if (!groups.has(checkName(name, "A group's name"))) groups.create(name, place, settings);
    groups.use(name, (group) => group.configure(mergeSettings(group.standing.settings, change)));
    wake(name);
    return groups.info(name);
  }

  function leave({ group: name, id }: Named<{ id: unknown }>): void {
    const pull = checkName(id, "A pull's id");
    pulls.end(name, pull);
    groups.use(name, (group) => {
      for (const lease of group.window.leases.values()) {
        if (lease.pull === pull) for (const item of lease.items) group.release(item);
      }
    });
    wake(name);
  }

  const pausing = (paused: boolean): Call =>
    changing(({ standing }) => {
      standing.paused = paused;
      return undefined;
    });

  return {
    calls: {
      "groups.join": join,
      "groups.pull": (request: Named<PullRequest>, { peer }) => pulls.pull(request, peer),
      async "groups.ack"(request: Named<{ acks: unknown }>, context) {
        const result = await ack(groups, request, context);
        wake(request.group);
        return result;
      },
      "groups.leave": leave,
      "groups.list": (): GroupList => ({ groups: groups.names.sort().map((name) => groups.info(name)) }),
      "groups.get": ({ group }: Named) => groups.info(group),
      "groups.delete"({ group }: Named) {
        if (edge.declares(group)) {
          const message = `The Worker declares a consumer for ${quote(group)}, which would start again: pause it instead`;
          throw new TidelogError("conflict", message);
        }
        groups.delete(group);
        changed(group);
      },
      "groups.pause": pausing(true),
      "groups.resume": pausing(false),
      "groups.seek": changing((group, { to }: { to: unknown }) => {
        group.seek(groups.positionOf(checkPlace(to, "to")));
        return undefined;
      }),
      "groups.deadLetters": reading(listDeadLetters),
      "groups.errors": reading(countErrors),
      "groups.replay": changing(replay),
      "groups.discard": changing(discard),
      "groups.deliveries": reading(listRecords),
      "groups.prune": reading(pruneRecords),
    },
    timers: { consumers: (now) => edge.watch(now) },
    configured: () => edge.declare(),
    committed() {
      if (groups.names.length > 0) wake();
    },
    deleting() {
      edge.halt();
      pulls.close();
    },
    left: (peer) => pulls.forget(peer),
  };
}
