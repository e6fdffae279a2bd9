import { useCallback, useSyncExternalStore } from "react";
import type { Client } from "../client/client.ts";
import type { ConnectionState } from "../client/lifecycle.ts";

type MaybeClient = Client | null | undefined;

function useClientValue<Value>(
  client: MaybeClient,
  type: "state" | "outbox",
  read: (client: Client) => Value,
  atFirst: Value,
): Value {
  const subscribe = useCallback(
    (changed: () => void) => client?.lifecycle.on(type, changed) ?? (() => {}),
    [client, type],
  );
  return useSyncExternalStore(
    subscribe,
    () => (client ? read(client) : atFirst),
    () => atFirst,
  );
}

/** The client's connection state. It is `"idle"` on the server, while hydrating, and with no client. */
export function useConnectionState(client: MaybeClient): ConnectionState {
  return useClientValue(client, "state", ({ state }) => state, "idle");
}

/** How many events are in the outbox and not yet in the log. */
export function usePending(client: MaybeClient): number {
  return useClientValue(client, "outbox", ({ outbox }) => outbox.pending, 0);
}
