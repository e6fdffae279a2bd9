import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { EventTarget } from "tidelog";

interface Notice {
  text: string;
  isError?: boolean;
}

const SHOWN_MS = 6000;

/** `changed`: an action has been tried, so what is on screen may be out of date. */
export const changes = new EventTarget<{ changed: undefined; notice: Notice }>();

/** Does something for the user, and resolves with what to tell them; with nothing if they called it off. */
export type Action = () => Promise<string | undefined>;

export async function perform(action: Action): Promise<void> {
  try {
    const text = await action();
    if (text) changes.emit("notice", { text });
  } finally {
    changes.emit("changed");
  }
}

/** A success fades; an error stays until it is dismissed. */
export function Notices(): VNode {
  const [notice, setNotice] = useState<Notice>();
  useEffect(() => changes.on("notice", ({ data }) => setNotice(data)), []);
  useEffect(() => {
    const timer = notice && !notice.isError ? setTimeout(() => setNotice(undefined), SHOWN_MS) : undefined;
    return () => clearTimeout(timer);
  }, [notice]);
  return (
    <div class="notices" role="status">
      {notice && (
        <div class={notice.isError ? "notice bad" : "notice"}>
          <span>{notice.text}</span>
          <button type="button" onClick={() => setNotice(undefined)}>
            Dismiss
          </button>
        </div>
      )}
    </div>
  );
}
