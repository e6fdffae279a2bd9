import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { ask, type Question } from "./confirm.tsx";
import { type Action, changes, perform } from "./notices.tsx";

interface ActionButtonProps {
  action: Action;
  /** Asked first. All that destroys anything has one. */
  confirm?: Question;
  children: string;
}

export function ActionButton({ action, confirm, children }: ActionButtonProps): VNode {
  const [isBusy, setBusy] = useState(false);
  const press = async (): Promise<void> => {
    if (isBusy || (confirm && !(await ask(confirm)))) return;
    setBusy(true);
    await perform(action).catch((error: Error) => changes.emit("notice", { text: error.message, isError: true }));
    setBusy(false);
  };
  // Not `disabled`, which would drop the keyboard's focus.
  return (
    <button type="button" class={confirm && "danger"} aria-disabled={isBusy} onClick={press}>
      {children}
    </button>
  );
}
