import type { Feature } from "../../contract/index.ts";
import { flag } from "../../kernel/index.ts";
import { checkClose, forgetCreator } from "./closing.ts";
import { createStream } from "./create.ts";
import { describeStream } from "./describe.ts";
import { copyRows, holdSource, inspectSource } from "./fork.ts";
import { carriedForks, eraseInForks, FORK_TABLES, noteCarriedForks } from "./forks.ts";
import { dropHolds, Holds, release } from "./holds.ts";
import { readStream } from "./read.ts";
import { writeStream } from "./write.ts";

/** The Durable Streams protocol. */
export const streams: Feature = {
  operations: [
    createStream,
    writeStream,
    checkClose,
    readStream,
    describeStream,
    holdSource,
    inspectSource,
    copyRows,
    release,
    dropHolds,
  ],
  settings: { creatorMayClose: flag },
  tables: [FORK_TABLES],
  hooks(topic) {
    const holds = topic.use(Holds).hooks;
    return {
      ...holds,
      *erase(erasure) {
        forgetCreator(topic, erasure.selector.authid);
        yield* eraseInForks(topic, erasure);
      },
      lasting: () => ({ ...holds.lasting?.(), ...carriedForks(topic) }),
      restore(backedUp) {
        holds.restore?.(backedUp);
        noteCarriedForks(topic);
      },
    };
  },
};
