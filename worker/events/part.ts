import { producedId } from "../../src/protocol/envelope.ts";
import type { PublishFrame } from "../../src/protocol/frames.ts";
import type { Offset } from "../../src/protocol/offset.ts";
import type { CallContext, Part } from "../capability.ts";
import { sizeOf } from "../log/appender.ts";
import { type Commit, SCHEDULED } from "../log/commit.ts";
import { Stamper } from "../log/message.ts";
import { type ReadQuery, readLog } from "../log/read.ts";
import type { TopicCore } from "../topic/core.ts";
import { publishFrame } from "./publish-frame.ts";

export interface AppendInput {
  /** Random, and new for each request. Events with no id get theirs from it. */
  producer: string;
}

export interface AppendResult {
  /** `null` for an event that is scheduled. */
  offsets: (Offset | null)[];
}

/** Appends the call's events all or not at all, creating the topic if need be. */
function append(core: TopicCore, { producer }: AppendInput, { caller, lines }: CallContext): Promise<AppendResult> {
  const stamper = new Stamper({ topic: core.name, subject: caller.subject });
  const messages = stamper.stampAll(lines, (index) => producedId(producer, index + 1));
  core.appender.limiter.charge(caller, messages.length);
  const work = (commit: Commit): AppendResult => {
    core.ensure();
    core.requireJson();
    const placements = commit.append(messages, caller);
    return { offsets: placements.map(({ position }) => (position === SCHEDULED ? null : core.offsetAt(position))) };
  };
  return core.appender.submit(work, sizeOf(lines));
}

export function eventsPart(core: TopicCore): Part {
  return {
    calls: {
      append: (input: AppendInput, context) =>
        core.countRefusals(context.lines.length, () => append(core, input, context)),
      publish: (frame: PublishFrame, context) =>
        core.countRefusals(context.lines.length, () => publishFrame(core, frame, context)),
      read(query: ReadQuery) {
        core.requireJson();
        return readLog(core, query);
      },
    },
  };
}
