import { type ComponentChildren, createContext, type VNode } from "preact";
import { useContext } from "preact/hooks";
import { TidelogError } from "tidelog";
import type { Loaded } from "./use-load.ts";

export function Empty({ title, children }: { title: string; children?: ComponentChildren }): VNode {
  return (
    <div class="empty">
      <strong>{title}</strong>
      {children && <p>{children}</p>}
    </div>
  );
}

interface ShowProps<Data> {
  loaded: Loaded<Data>;
  children(data: Data): ComponentChildren;
}

/** The error that an outer `Show` has on screen. In an outage, each one inside it would repeat it. */
const Told = createContext<string | undefined>(undefined);

/** What has been loaded, under the reason if it could not be refreshed. */
export function Show<Data>({ loaded: { data, error, reload }, children }: ShowProps<Data>): VNode {
  const told = useContext(Told);
  return (
    <Told.Provider value={error?.message ?? told}>
      {error && error.message !== told && (
        <div class="problem row" role="alert">
          <span>{error.message}</span>
          {(!(error instanceof TidelogError) || error.retryable) && (
            <button type="button" onClick={reload}>
              Try again
            </button>
          )}
        </div>
      )}
      {data === undefined ? !error && <p class="loading">Loading…</p> : children(data)}
    </Told.Provider>
  );
}

export type Tone = "good" | "busy" | "bad" | "plain";

export function Badge({ tone, children }: { tone: Tone; children: ComponentChildren }): VNode {
  return <span class={`badge ${tone}`}>{children}</span>;
}

/** Named values. `figures` stand side by side; `facts` are a list, which leaves out those that are unset. */
export function Named({
  look,
  values,
}: {
  look: "figures" | "facts";
  values: Record<string, ComponentChildren>;
}): VNode {
  return (
    <dl class={look}>
      {Object.entries(values).map(
        ([name, value]) =>
          value != null && (
            <div key={name}>
              <dt>{name}</dt>
              <dd>{value}</dd>
            </div>
          ),
      )}
    </dl>
  );
}
