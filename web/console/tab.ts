import type { TopicInfo } from "tidelog";
import type { Route } from "./route.ts";

/** What each of a topic's tabs is given. */
export interface TabProps {
  topic: string;
  info: TopicInfo;
  /** The segments of the route after the tab's own. */
  below: string[];
  query: Route["query"];
}

export interface GroupProps extends TabProps {
  group: string;
}
