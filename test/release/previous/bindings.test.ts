// An app that updates the package, and changes neither its exports nor its wrangler.toml, keeps all that it had.
import { describe } from "vitest";
import { workflows } from "../../sagas/workflow.ts";
import { useTopics } from "../../scaling/fixture.ts";
import { previousClient } from "./checkout.ts";
import { clientSuite } from "./client.suite.ts";
import { optionalBindingsSuite, routesSuite } from "./routes.suite.ts";

const bound = (className) => ({ className, useSQLite: true });
const TOPICS = { TIDELOG_TOPICS: bound("TidelogTopic") };
const ALL = { ...TOPICS, TIDELOG_RELAYS: bound("TidelogRelay"), TIDELOG_DIRECTORY: bound("TidelogDirectory") };

describe("with only the release's exports and bindings", () => {
  const worker = `${import.meta.dirname}/release-exports-worker.ts`;
  const topicIn = useTopics({ worker, miniflare: { durableObjects: ALL, workflows } });
  clientSuite(previousClient, topicIn);
  routesSuite(topicIn);
  optionalBindingsSuite(topicIn);
});

describe("with only TidelogTopic", () => {
  const worker = `${import.meta.dirname}/topic-only-worker.ts`;
  const topicIn = useTopics({ worker, miniflare: { durableObjects: TOPICS } });
  clientSuite(previousClient, topicIn);
  routesSuite(topicIn);
});
