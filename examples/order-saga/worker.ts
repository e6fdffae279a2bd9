import { NonRetryableError } from "cloudflare:workflows";
import { createWorker, type Saga } from "tidelog/worker";

export { TidelogSaga, TidelogTopic } from "tidelog/worker";

type Shop = {
  "order.placed": { quantity: number; card: string };
  "order.shipped": undefined;
};

/** Stands in for a payment service, which would take the key so as to charge only once. */
function charge(card: string, idempotencyKey: string): { receipt: string } {
  if (card.endsWith("0002")) throw new NonRetryableError("The card was declined");
  return { receipt: idempotencyKey };
}

const order: Saga<Shop, "order.placed"> = {
  topic: "orders",
  on: "order.placed",
  waitsFor: ["order.shipped"],
  async run({ data: { quantity, card } }, saga) {
    await saga.step("Reserve stock", ({ publish }) => publish("stock", "stock.reserved", { quantity }), {
      compensate: (_, { publish }) => publish("stock", "stock.released", { quantity }),
    });
    const payment = await saga.step("Take payment", ({ idempotencyKey }) => charge(card, idempotencyKey), {
      compensate: ({ receipt }, { publish }) => publish("payments", "payment.refunded", { receipt }),
    });
    await saga.waitFor("order.shipped", { timeout: "2d" });
    return payment;
  },
};

export default createWorker({ sagas: { order } });
