// A Worker for other people's clients, with a clock that `POST /clock` sets forward.
import { createWorker } from "../../worker/entry.ts";
import { withClock } from "../readers/clock.ts";

export * from "../../worker/objects.ts";

export default withClock(
  createWorker({
    topics: { "answers/*": { creatorMayClose: true } },
    authorize: {
      "news/*": ({ claims, headers }) => {
        if (claims) return { subject: claims.sub, rights: ["admin"] };
        return headers.get("cookie") === "session=ann" && { subject: "ann", rights: ["subscribe"] };
      },
    },
  }),
);
