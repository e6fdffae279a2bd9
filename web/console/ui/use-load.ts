import { useEffect, useState } from "preact/hooks";
import { changes } from "./notices.tsx";

export const POLL_MS = 2000;

export interface Loaded<Data> {
  data?: Data;
  /** Of the latest attempt. `data` is then from an earlier one. */
  error?: Error;
  reload(): void;
}

/**
 * Loads when `inputs` change and after each action; with `every`, also that often while the tab is visible. A change
 * of `version` loads too, but leaves what is there on screen meanwhile.
 */
export function useLoad<Data>(
  load: () => Promise<Data>,
  inputs: unknown[],
  every?: number,
  version?: unknown,
): Loaded<Data> {
  const subject = JSON.stringify(inputs);
  const [result, setResult] = useState<{ subject: string; data?: Data; error?: Error }>();
  const [turn, setTurn] = useState(0);
  const reload = (): void => setTurn((last) => last + 1);
  useEffect(() => changes.on("changed", reload), []);
  useEffect(() => {
    let timer: ReturnType<typeof setTimeout>;
    let isWanted = true;
    const attempt = async (): Promise<void> => {
      const outcome = await load().then(
        (data) => ({ data, error: undefined }),
        (error: Error) => ({ error }),
      );
      if (!isWanted) return;
      setResult((last) => ({ subject, data: last?.subject === subject ? last.data : undefined, ...outcome }));
      if (every) wait();
    };
    const wait = (): void => {
      timer = setTimeout(() => (document.hidden ? wait() : attempt()), every);
    };
    void attempt();
    return () => {
      isWanted = false;
      clearTimeout(timer);
    };
  }, [subject, turn, version]);
  return { ...(result?.subject === subject && result), reload };
}
