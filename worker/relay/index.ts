import type { Capability } from "../capability.ts";

/** What relays ask of their topic. */
export const relays: Capability = {
  part: ({ relays, switchboard, count }) => ({
    calls: {
      "relay.join": ({ hub }: { hub: number }) => relays.add(hub),
      async "relay.changed"({ hub, hasClaims }: { hub: number; hasClaims: boolean }) {
        if (hasClaims) await switchboard.load();
        await relays.exchange(hub);
        count("changed", 0);
      },
    },
    timers: { relays: (now) => relays.recheck(now) },
  }),
};
