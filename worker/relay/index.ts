import type { Capability } from "../capability.ts";

/** What relays ask of their topic. */
export const relays: Capability = {
  part: ({ relays, switchboard }) => ({
    calls: {
      "relay.join": ({ hub }: { hub: number }) => relays.add(hub),
      async "relay.changed"({ hub, hasClaims }: { hub: number; hasClaims: boolean }) {
        if (hasClaims) await switchboard.load();
        await relays.exchange(hub);
      },
    },
    timers: { relays: (now) => relays.recheck(now) },
  }),
};
