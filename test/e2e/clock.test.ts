import { expect, test } from "vitest";
import { HOUR } from "../client/wrong-clock.ts";
import { useBrowser } from "./fixture.ts";

const setUp = useBrowser();

test.each(["auto", "http"])(
  "over the transport %s, a page on another origin counts a delay on the server's clock, though its own jumps",
  async (transport) => {
    const tab = await (await setUp()).open((given) => join({ transport: given }), transport);
    const from = Date.now();
    const due = await tab.evaluate(
      async (errors) => {
        const { now } = Date;
        for (const error of errors) {
          Date.now = () => now() + error;
          await topic.publish("n", error, { delay: "1h" });
        }
        return (await Tidelog.listScheduled(topic)).scheduled.map(({ deliverAt }) => Date.parse(deliverAt));
      },
      [-3 * HOUR, 3 * HOUR],
    );
    const calls = due.map((time) => time - HOUR - from);
    // It may be late by a round trip, which is shorter than the test.
    expect(calls.filter((ms) => ms >= 0 && ms < 2 * (Date.now() - from) + 10)).toHaveLength(2);
  },
);
