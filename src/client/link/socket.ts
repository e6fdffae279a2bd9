import { backoffDelay } from "../../handlers/retry-policy.ts";
import { fromProblem, type Problem, TidelogError, toProblem } from "../../protocol/errors.ts";
import { PING, PONG, type ServerFrame, type TokenFacts } from "../../protocol/frames.ts";
import type { Session } from "../session.ts";
import { abortable, ignore, onAbort, pause, scope } from "../waiting.ts";
import { isTokenFault } from "./tokens.ts";

/** `"connecting"` lasts for one attempt. After that it is `"failed"` or `"denied"`, while attempts go on. */
export type WireState = "connecting" | "open" | "failed" | "denied";

export interface WireListener {
  /** Each call ends the connection before it, if there was one. */
  state(state: WireState, why?: Problem): void;
  /** A frame, with its text so that it can be passed on as it came. */
  frame(frame: ServerFrame, text: string): void;
}

/** Sends a frame if there is a connection, and otherwise drops it. */
export type Send = (text: string) => void;

/** Keeps one socket to a topic open until `signal` aborts, and its token fresh. */
export function openSocket(session: Session, topic: string, signal: AbortSignal, listener: WireListener): Send {
  let open: Send | undefined;
  /** Whether a frame has had lines after it, as one that carries events does. */
  let writes = false;
  let failing: WireState | undefined;

  /** One connection. It resolves when a socket that was ready has ended, and rejects if it never was. */
  const connect = async (mayRepeat: boolean, alone?: boolean): Promise<void> => {
    let token = await abortable(session.tokenSource.get(), signal);
    const socket = session.sockets.open(topic, token, alone);
    const life = scope(signal);
    const handshake = scope();
    /** Aborts when the server is heard from. */
    let silence = scope();
    let wasReady = false;
    let refusal: TidelogError | undefined;
    let askedAt = performance.now();
    let expiresAt = 0;
    let subject: string | undefined;

    /** Ends the connection if `step` throws: it is another subject's, or what a frame held is unknown. */
    const guard = (step: () => void): void => {
      try {
        step();
      } catch (error) {
        if (error instanceof TidelogError) refusal = error;
        life.abort();
      }
    };

    const send: Send = (text) =>
      guard(() => {
        writes ||= text.includes("\n");
        session.subject.checkAnswer(subject, writes);
        socket.send(text);
      });

    const renew = async ({ now, expiresIn = Infinity }: TokenFacts): Promise<void> => {
      session.clock.set(now, askedAt);
      if (!session.tokenSource.renewable) return;
      // The server would not say so until it had something to send.
      if (expiresIn <= 0) return life.abort();
      expiresAt = performance.now() + expiresIn;
      // A minute early, or a third of its life. A source that gives the same token again is asked again later.
      await pause(
        Math.max(expiresIn - 60_000, expiresIn / 1.5, 250),
        life.signal,
        session.tokenSource.unrefreshed.signal,
      );
      if (life.signal.aborted) return;
      session.tokenSource.drop(token);
      try {
        token = await session.tokenSource.get();
        askedAt = performance.now();
        if (!life.signal.aborted) socket.send(JSON.stringify({ op: "auth", ref: "auth", token }));
      } catch {
        renew({ expiresIn: expiresAt - performance.now() });
      }
    };

    const receive = (frame: ServerFrame, text: string): void => {
      if (frame.op === "ready") {
        subject = frame.subject;
        session.subject.checkAnswer(subject, writes);
        open = send;
        wasReady = true;
        failing = undefined;
        listener.state("open");
        renew(frame);
      } else if (frame.op === "probe") socket.send(JSON.stringify({ op: "credit", nonce: frame.nonce }));
      else if (frame.op === "error") refusal = fromProblem(frame.error);
      else if (frame.op === "reply" && frame.ref === "auth") {
        renew((frame.result as TokenFacts | undefined) ?? { expiresIn: expiresAt - performance.now() });
      } else listener.frame(frame, text);
    };

    socket.addEventListener("message", ({ data }) => {
      if (life.signal.aborted) return;
      if (data !== PONG) guard(() => receive(JSON.parse(data), data));
      if (wasReady) silence.abort();
    });
    socket.addEventListener("close", () => life.abort());
    socket.addEventListener("error", () => life.abort());
    socket.addEventListener("open", () => handshake.abort());
    socket.addEventListener("error", () => handshake.abort());
    onAbort(life.signal, () => {
      session.sockets.letGo(socket);
      if (refusal && (isTokenFault(refusal) || (refusal.code === "forbidden" && mayRepeat)))
        session.tokenSource.drop(token);
      if (!wasReady) return;
      open = undefined;
      if (!signal.aborted) listener.state("connecting");
    });

    // Waits are counted and not measured, and the deadline is two of them. So timers that fire late, in a hidden tab
    // or after a laptop has slept, still leave the answer time to arrive.
    for (let missed = 0; missed < 2 && !life.signal.aborted; ) {
      const unsent = socket.bufferedAmount;
      await pause(session.silenceMs / 2, life.signal, silence.signal);
      if (silence.signal.aborted) {
        await pause(session.pingMs, life.signal, session.patience.signal);
        silence = scope();
        missed = 0;
        if (!life.signal.aborted) socket.send(PING);
        // On a slow uplink a ping waits behind events. That they are leaving is a sign of life.
      } else if (!(unsent > PING.length && socket.bufferedAmount < unsent)) missed++;
    }
    if (!life.signal.aborted) socket.timedOut?.();
    life.abort();
    // A browser logs an error for a socket that is closed while it opens.
    if (signal.aborted && globalThis.location) await pause(session.silenceMs, handshake.signal, session.awake.signal);
    socket.close();
    if (socket.declined) return connect(mayRepeat, true);
    if (!wasReady) throw refusal;
  };

  const attempt = async (mayRepeat = session.tokenSource.renewable && !failing): Promise<void> => {
    try {
      await connect(mayRepeat);
    } catch (cause) {
      const error =
        cause instanceof TidelogError
          ? cause
          : new TidelogError("unavailable", `No socket opens at ${session.url}: check the url and any proxy`, {
              cause,
            });
      // A new token may grant what the last one did not.
      if (error.code === "forbidden" && mayRepeat) return attempt(false);
      // A token that has merely expired is no denial while another can be had.
      const denied =
        error.code === "token_expired"
          ? !session.tokenSource.renewable
          : isTokenFault(error) || error.code === "forbidden";
      const state = denied ? "denied" : "failed";
      if (!signal.aborted && failing !== state) listener.state(state, toProblem(error));
      failing = state;
      throw error;
    }
  };

  (async () => {
    while (!signal.aborted) {
      await session
        .persist(
          signal,
          () => attempt(),
          () => true,
        )
        .catch(ignore);
      await pause(backoffDelay(session.reconnect, 1), signal);
    }
  })();
  return (text) => open?.(text);
}
