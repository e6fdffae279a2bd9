// The presence hooks that `createWorker` is given.

import { matchPattern } from "../../../src/events/pattern.ts";
import { checkFunction } from "../../../src/handlers/options.ts";
import { quote } from "../../../src/protocol/errors.ts";
import { isRecord } from "../../../src/protocol/json.ts";
import { invalid, refuseUnknown, workerOptions } from "../../kernel/index.ts";
import type { PresenceHookOptions, PresenceHooks } from "./options.ts";

const HOOKS = ["join", "leave", "empty"];

export interface DeclaredHooks {
  hooks: PresenceHooks;
  params: Record<string, string>;
}

export function presenceHooksFor(topic: string): DeclaredHooks | undefined {
  for (const [pattern, hooks] of Object.entries(workerOptions<PresenceHookOptions>().presence ?? {})) {
    const params = matchPattern(pattern, topic, "/");
    if (params) return HOOKS.some((name) => name in hooks) ? { hooks, params } : undefined;
  }
  return undefined;
}

export function checkPresenceHooks({ presence = {} }: PresenceHookOptions): void {
  if (!isRecord(presence)) {
    throw invalid("presence", 'hooks by topic pattern, such as { "rooms/{id}": { join, leave } }', presence);
  }
  for (const [pattern, hooks] of Object.entries(presence)) {
    const name = `The presence hooks for ${quote(pattern)}`;
    if (!isRecord(hooks)) throw invalid(name, "an object, such as { join, leave, empty }", hooks);
    refuseUnknown(hooks, HOOKS);
    for (const hook of HOOKS) if (hooks[hook] !== undefined) checkFunction(hooks[hook], `${name}: ${hook}`);
  }
}
