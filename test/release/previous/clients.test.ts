import { beforeEach, describe, expect, test } from "vitest";
import * as currentClient from "../../../dist/lib/src/index.js";
import { previousClient } from "./checkout.ts";
import { clientSuite } from "./client.suite.ts";
import { deploy, ROLES, useMixedTopics } from "./deployment.ts";

const topicIn = useMixedTopics();

describe.each([
  ["the release's built client, with the current server", previousClient, []],
  ["the current built client, with the release's server", currentClient, ROLES],
])("%s", (_, library, behind) => {
  beforeEach(async () => deploy((await topicIn("plain")).server, behind));
  clientSuite(library, topicIn);
});

test("the client exports all that the release's did", () => {
  expect(Object.keys(currentClient)).toEqual(expect.arrayContaining(Object.keys(previousClient)));
});
