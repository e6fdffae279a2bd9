// The Worker as shipped, under the meter, with a clock that tests set forward.
import metered from "../support/meter/shipped-worker.ts";
import { withClock } from "./clock.ts";

export { TidelogDirectory, TidelogRelay, TidelogTopic } from "../support/meter/shipped-worker.ts";

export default withClock(metered);
