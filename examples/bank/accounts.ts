import { aggregate, type Client, defineEvents } from "tidelog";
import { z } from "zod";

const money = z.object({ cents: z.int().positive() });

export const bankEvents = defineEvents({
  // The first release kept whole and fractional euros. Those events stay in the log as they are.
  "account.deposited": {
    version: 2,
    schema: money,
    upcasters: [{ from: 1, upcast: ({ euros }: { euros: number }) => ({ cents: Math.round(euros * 100) }) }],
  },
  "account.withdrawn": money,
});

export class InsufficientFunds extends Error {}

export interface Bank {
  /** In cents: now, or after the account's first `version` events. */
  balance(account: string, version?: number): Promise<number>;
  deposit(account: string, cents: number): Promise<unknown>;
  withdraw(account: string, cents: number): Promise<unknown>;
}

export function openBank(client: Client, topic: string): Bank {
  const accounts = aggregate(client.topic(topic, { schema: bankEvents }), {
    name: "balance",
    snapshotEvery: 10,
    initial: 0,
    reduce: (balance, event) => balance + (event.type === "account.deposited" ? event.data.cents : -event.data.cents),
  });
  return {
    balance: async (account, version) => (await accounts.load(account, { version })).state,
    deposit: (account, cents) => accounts.execute(account, () => ({ type: "account.deposited", data: { cents } })),
    withdraw: (account, cents) =>
      // If another writer gets in first, this runs again with the balance that it left.
      accounts.execute(account, (balance) => {
        if (balance < cents) throw new InsufficientFunds(`${account} has only ${balance} cents`);
        return { type: "account.withdrawn", data: { cents } };
      }),
  };
}
