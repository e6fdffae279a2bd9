import type { Problem } from "../../protocol/errors.ts";
import { randomId } from "../../protocol/names.ts";
import type { Session } from "../session.ts";
import { onAbort } from "../waiting.ts";
import { elect } from "./election.ts";
import { openSocket, type Send, type WireListener, type WireState } from "./socket.ts";

interface Message {
  /** From the leader: its state, and an id that is new at each change. From a follower: the id that it last heard. */
  epoch?: string;
  state?: WireState;
  why?: Problem;
  /** From a leader that steps down. */
  left?: true;
  /** From the leader: a frame that the server sent. */
  received?: string;
  /** From a follower: a frame to send. */
  send?: string;
}

/**
 * One socket for all tabs. The leader passes every frame on to the others and sends theirs; each tab knows its own
 * replies by their `ref`. A frame that is lost on the way looks like one that the network lost, and is made up for alike.
 */
export function shareSocket(session: Session, topic: string, signal: AbortSignal, listener: WireListener): Send {
  let own: Send | undefined;
  let current: Message = {};
  let alone = true;

  const adopt = (message: Message): void => {
    current = message;
    listener.state(message.state ?? "connecting", message.why);
  };

  const post = elect<Message>(session.key("socket", topic), signal, {
    lead(term) {
      const announce = (state: WireState, why?: Problem): void => {
        const message = { epoch: randomId(), state, why };
        post(message);
        adopt(message);
      };
      announce("connecting");
      own = openSocket(session, topic, term, {
        state: announce,
        frame(frame, received) {
          if (!alone) post({ received });
          listener.frame(frame, received);
        },
      });
      onAbort(term, () => {
        own = undefined;
        post({ left: true, epoch: current.epoch });
        if (!signal.aborted) adopt({});
      });
    },
    asked() {
      alone = false;
      post(current);
    },
    hear(message) {
      const { epoch, state, left, received, send } = message;
      alone = false;
      if (own) {
        if (send && epoch === current.epoch) own(send);
      } else if (received) listener.frame(JSON.parse(received), received);
      else if (state && epoch !== current.epoch) adopt(message);
      else if (left && epoch === current.epoch) adopt({});
    },
  });
  return (send) => (own ? own(send) : post({ send, epoch: current.epoch }));
}
