import { readFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { startServer } from "../../src/testing/server.ts";
import { examplePath, runExample } from "../support/example.ts";
import { httpTopic } from "../support/http.ts";

test("the bank example never overdraws, upcasts its old event, and prints what its README shows", async () => {
  await using server = await startServer({ vars: { TIDELOG_SECRET: "a secret for the bank example's test only" } });
  const token = await server.token({ subject: "teller", admin: ["bank"] });
  const output = await runExample("bank/main.ts", { env: { TIDELOG_URL: server.url, TIDELOG_TOKEN: token } });
  const [, shown] = /```text\n(.*?)```/s.exec(await readFile(examplePath("bank/README.md"), "utf8"));
  expect(output).toBe(shown);

  const log = await httpTopic(server, "bank", token).readAll();
  expect(log.map(({ data }) => data)).toEqual([{ euros: 60.5 }, { cents: 3950 }, ...Array(14).fill({ cents: 700 })]);
}, 180_000);
