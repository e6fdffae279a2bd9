import { backoffDelay } from "../../handlers/retry-policy.ts";
import { sleep } from "../../handlers/sleep.ts";
import { fromProblem, TidelogError } from "../../protocol/errors.ts";
import { PING, PONG, type Results, type ServerFrame, SUBPROTOCOL, TOKEN_SUBPROTOCOL } from "../../protocol/frames.ts";
import { topicPath } from "../../protocol/names.ts";
import type { Session } from "../session.ts";
import { abortable, ignore, onAbort, scope } from "../waiting.ts";
import { isTokenFault } from "./tokens.ts";

/** `"connecting"` lasts for one attempt. After that it is `"failed"` or `"denied"`, while attempts go on. */
export type WireState = "connecting" | "open" | "failed" | "denied";

export interface WireListener {
  /** Each call ends the connection before it, if there was one. */
  state(state: WireState): void;
  /** A frame, with its text so that it can be passed on as it came. */
  frame(frame: ServerFrame, text: string): void;
}

/** Sends a frame if there is a connection, and otherwise drops it. */
export type Send = (text: string) => void;

const RENEWAL_REF = "auth";

/** Resolves when the socket has gone silent, or `signal` aborts. `heard` says whether anything came since last asked. */
async function heartbeat(
  session: Session,
  socket: WebSocket,
  signal: AbortSignal,
  heard: () => boolean,
): Promise<void> {
  // Waits are counted and not measured, and the deadline is two of them. So timers that fire late, in a hidden tab
  // or after a laptop has slept, still leave the answer time to arrive.
  for (let missed = 0; missed < 2 && !signal.aborted; ) {
    const unsent = socket.bufferedAmount;
    await sleep(session.silenceMs / 2, signal);
    if (heard()) {
      const pause = scope(signal, session.hurried);
      await sleep(session.pingMs, pause.signal);
      pause.abort();
      heard();
      missed = 0;
      if (!signal.aborted) socket.send(PING);
      // On a slow uplink a ping waits behind events. That they are leaving is a sign of life.
    } else if (!(unsent > PING.length && socket.bufferedAmount < unsent)) missed++;
  }
}

/** Keeps one socket to a topic open until `signal` aborts, and its token fresh. */
export function openSocket(session: Session, topic: string, signal: AbortSignal, listener: WireListener): Send {
  const { tokens } = session;
  const url = `ws${session.url.slice(4)}${topicPath(topic)}/socket`;
  let open: WebSocket | undefined;
  let failing: WireState | undefined;

  /** One connection. It resolves when a socket that was ready has ended, and rejects if it never was. */
  async function connect(): Promise<void> {
    let token = await abortable(tokens.get(), signal);
    const bearer = btoa(token ?? "").replace(/[+/=]/g, (char) => ({ "+": "-", "/": "_" })[char] ?? "");
    const protocols = token ? [SUBPROTOCOL, TOKEN_SUBPROTOCOL + bearer] : [SUBPROTOCOL];
    const socket = new (session.options.WebSocket ?? WebSocket)(url, protocols);
    const life = scope(signal);
    let heard = false;
    let wasReady = false;
    let refusal: TidelogError | undefined;
    let expiresAt = 0;

    async function renew(expiresIn: number): Promise<void> {
      expiresAt = Date.now() + expiresIn;
      // A minute early, or a third of its life. A source that gives the same token again is asked again later.
      await sleep(Math.max(expiresIn - 60_000, expiresIn / 1.5, 250), life.signal);
      if (life.signal.aborted) return;
      tokens.drop(token);
      try {
        token = await tokens.get();
        if (!life.signal.aborted) socket.send(JSON.stringify({ op: "auth", ref: RENEWAL_REF, token }));
      } catch {
        renewIfDue(expiresAt - Date.now());
      }
    }
    function renewIfDue(expiresIn: number | undefined): void {
      if (!tokens.renewable || expiresIn === undefined) return;
      if (expiresIn > 0) renew(expiresIn);
      // The server would not say so until it had something to send.
      else life.abort();
    }

    function receive(frame: ServerFrame, text: string): void {
      if (frame.op === "ready") {
        open = socket;
        wasReady = true;
        failing = undefined;
        renewIfDue(frame.expiresIn);
        listener.state("open");
      } else if (frame.op === "probe") socket.send(JSON.stringify({ op: "credit", nonce: frame.nonce }));
      else if (frame.op === "error") {
        refusal = fromProblem(frame.error);
        if (isTokenFault(refusal)) tokens.drop(token);
      } else if (frame.op === "reply" && frame.ref === RENEWAL_REF) {
        renewIfDue(frame.error ? expiresAt - Date.now() : (frame.result as Results["auth"]).expiresIn);
      } else listener.frame(frame, text);
    }

    socket.addEventListener("message", ({ data }) => {
      if (life.signal.aborted) return;
      heard = true;
      if (data === PONG) return;
      try {
        receive(JSON.parse(data), data);
      } catch {
        // What the frame held is unknown. A new connection finds out what was missed.
        life.abort();
      }
    });
    for (const type of ["close", "error"]) socket.addEventListener(type, () => life.abort());
    onAbort(life.signal, () => {
      if (open !== socket) return;
      open = undefined;
      if (!signal.aborted) listener.state("connecting");
    });
    await heartbeat(session, socket, life.signal, () => {
      const answer = heard && wasReady;
      heard = false;
      return answer;
    });
    life.abort();
    socket.close();
    if (!wasReady) throw refusal ?? new TidelogError("unavailable", "The socket did not open");
  }

  async function attempt(): Promise<void> {
    try {
      await connect();
    } catch (error) {
      const { code } = error as TidelogError;
      // A token that has merely expired is no denial while another can be had.
      const denied = code === "token_expired" ? !tokens.renewable : code === "unauthenticated" || code === "forbidden";
      const state = denied ? "denied" : "failed";
      if (!signal.aborted && failing !== state) listener.state(state);
      failing = state;
      throw error;
    }
  }

  (async () => {
    while (!signal.aborted) {
      await session.persist(signal, attempt, () => true).catch(ignore);
      await sleep(backoffDelay(session.reconnect, 1), signal);
    }
  })();
  return (text) => open?.send(text);
}
