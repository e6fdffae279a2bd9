// For some minutes of a deploy, the Worker and each object may run either release.
import { beforeEach, describe } from "vitest";
import { LAYOUTS } from "../../scaling/fixture.ts";
import { previousClient } from "./checkout.ts";
import { clientSuite } from "./client.suite.ts";
import { deploy, OBJECTS, useMixedTopics } from "./deployment.ts";
import { optionalBindingsSuite, routesSuite } from "./routes.suite.ts";

const topicIn = useMixedTopics();
/** The layouts with more than one object. */
const SPREAD = ["relayed", "partitioned"];

// Between them, each role calls each other one of the other release, both ways round.
describe.each([
  ["the Worker", ["worker"], LAYOUTS],
  ["all objects", OBJECTS, LAYOUTS],
  ["the topic's own object and its even partitions", ["topic", "even partitions"], SPREAD],
  ["the Worker, relays, odd partitions and the directory", ["worker", "relays", "odd partitions", "directory"], SPREAD],
])("with the release still in %s", (_, behind, layouts) => {
  beforeEach(async () => deploy((await topicIn("plain")).server, behind));
  clientSuite(previousClient, topicIn, layouts);
  routesSuite(topicIn, layouts);
  optionalBindingsSuite(topicIn);
});
