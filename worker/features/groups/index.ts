import type { Feature, FeatureHooks, Scope } from "../../contract/index.ts";
import { DeclaredConsumers } from "./declared-consumers.ts";
import { eraseFromGroups } from "./erase.ts";
import { Groups } from "./groups.ts";
import * as operations from "./operations.ts";
import { Pulls } from "./pulls.ts";
import { GROUP_TABLES } from "./tables.ts";

export { checkConsumers, type Forwarding } from "./declaration.ts";
export type { Declared, EdgeConsumer, EdgeContext, EdgeEvent } from "./options.ts";

function hooks(topic: Scope): FeatureHooks {
  const [all, pulls, declared] = [topic.use(Groups), topic.use(Pulls), topic.use(DeclaredConsumers)];
  function wake(): void {
    if (all.isEmpty) return;
    pulls.wake();
    declared.wake();
  }
  return {
    timers: { consumers: (now) => declared.watch(now) },
    configured: () => declared.declare(),
    committed() {
      pulls.committed(Date.now());
      wake();
    },
    erase: (erasure) => eraseFromGroups(all, erasure, wake),
    deleting() {
      declared.halt();
      pulls.close();
    },
    revoked({ subject }) {
      for (const group of all.releaseAllOf(subject)) pulls.wake(group);
    },
    figures: () => all.figures(),
    left: (connection) => pulls.forget(connection),
  };
}

/** Consumer groups, with their retries, dead letters and records. */
export const groups: Feature = { operations: Object.values(operations), tables: [GROUP_TABLES], hooks };
