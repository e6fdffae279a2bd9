import { createWorker, type Saga, type TidelogEnv } from "tidelog/worker";

interface Shop {
  placed: { total: number };
  "paid.card": { last4: string };
  "paid.cash": { change: number };
}
type Env = TidelogEnv & { BANK: Fetcher };

const typed: Saga<Shop, "placed", Env> = {
  topic: "orders",
  on: "placed",
  progress: ({ data }) => `orders/${data.total}`,
  async run(event, saga) {
    saga.env.BANK satisfies Fetcher;
    const total: number = await saga.step("a", () => event.data.total, { compensate: (output) => output.toFixed() });
    const paid = await saga.waitFor("paid.*");
    // @ts-expect-error: no such type
    await saga.waitFor("piad.card");
    // @ts-expect-error: it may have been paid in cash
    paid.data.last4;
    return paid.type === "paid.cash" ? paid.data.change : total;
  },
};

// @ts-expect-error: it starts on another type than it says
export const wrong: Saga<Shop, "placed"> = { topic: "orders", on: "paid.card", run() {} };

createWorker<Env>({
  sagas: { typed, inPlace: { topic: "a", on: "b", run: (event, saga) => saga.waitFor(event.type) } },
});
