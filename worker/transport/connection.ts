import { startTimer } from "../../src/handlers/deadline.ts";
import { TidelogError, toProblem } from "../../src/protocol/errors.ts";
import { CLOSE_REFUSED } from "../../src/protocol/frames.ts";
import { HINT_WINDOW_CHARS, MAX_UNCONFIRMED_CHARS, SOCKET_WINDOW_CHARS } from "../../src/protocol/limits.ts";
import { randomId } from "../../src/protocol/names.ts";
import { accessRevoked, type Caller, type GlobalRevocations, tokenExpired } from "../kernel/index.ts";

const ATTACHMENT_VERSION = 1;
const PROBE_EVERY_CHARS = 262_144;
/** The attachment is rewritten once for each block of text, and is ahead of what was sent, never behind. */
const BLOCK_CHARS = 16_384;

/** What a socket remembers through hibernation and deploys. */
interface Attachment {
  version: number;
  id: string;
  caller: Caller;
  /** `tails` is for a reader that only wants to be woken. `bytes` is for one that takes the pages of a byte stream too. */
  listening?: "pages" | "tails" | "bytes";
  /** It goes on being woken when it no longer wants pages. */
  watches?: true;
  /** Characters sent, and how many of those the reader has confirmed. */
  sent: number;
  confirmed: number;
  probe?: { nonce: string; at: number };
  /** Pages were withheld, so it is owed a `tail` frame. */
  behind?: boolean;
  /** Small values that features keep for this socket, by name. The whole attachment may be 16 kB. */
  notes?: Record<string, unknown>;
}

/** What the sockets of one object share. */
export interface ConnectionOwner {
  revocations: GlobalRevocations;
  closed(connection: Connection): void;
}

export function errorFrame(error: TidelogError): string {
  return JSON.stringify({ op: "error", error: toProblem(error) });
}

export function hangUp(socket: WebSocket | undefined, code = 1000): void {
  try {
    socket?.close(code);
  } catch {
    // It was closed already.
  }
}

/** Says why, then closes. */
export function refuseSocket(socket: WebSocket, error: TidelogError): void {
  socket.send(errorFrame(error));
  socket.close(CLOSE_REFUSED, error.code);
}

/** One socket. The platform buffers without bound what a reader does not take, so every send is counted here. */
export class Connection {
  readonly #socket: WebSocket;
  readonly #saved: Attachment;
  readonly #owner: ConnectionOwner;
  #sent: number;
  #isClosed = false;
  /** While the global revocations are being fetched: the frames that wait for that. They count as sent, which bounds them. */
  #held: { frames: string[]; done: Promise<void> } | undefined;

  /** With `caller` for a new socket; without, it carries on from the attachment. */
  constructor(socket: WebSocket, owner: ConnectionOwner, caller?: Caller) {
    this.#socket = socket;
    this.#owner = owner;
    this.#saved = caller
      ? { version: ATTACHMENT_VERSION, id: randomId(), caller: { ...caller, renews: true }, sent: 0, confirmed: 0 }
      : socket.deserializeAttachment();
    this.#sent = this.#saved.sent;
    if (caller) this.#save();
  }

  /** False for a socket that a later release accepted. It is closed, and its client reconnects. */
  static canResume(socket: WebSocket): boolean {
    return socket.deserializeAttachment()?.version === ATTACHMENT_VERSION;
  }

  get id(): string {
    return this.#saved.id;
  }

  get caller(): Caller {
    return this.#saved.caller;
  }

  get listening(): Attachment["listening"] {
    return this.#saved.listening;
  }

  get watches(): boolean {
    return !!this.#saved.watches;
  }

  get socket(): WebSocket {
    return this.#socket;
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  get isExpired(): boolean {
    return Date.now() >= (this.caller.expiresAt ?? Infinity);
  }

  /** Resolves when `checkAccess` has its answer, if it is waiting for one. */
  get accessCheck(): Promise<void> | undefined {
    return this.#held?.done;
  }

  /** Closes the socket if its caller has been revoked globally. While that is looked up, nothing is sent. */
  checkAccess(): void {
    const { revocations } = this.#owner;
    if (this.#held || this.#isClosed || revocations.allows(this.caller)) return;
    if (revocations.refuses(this.caller)) {
      this.close(accessRevoked());
      return;
    }
    const frames: string[] = [];
    const done = revocations.confirm(this.caller).then(
      () => this.#release(frames),
      (refusal) => this.close(refusal),
    );
    this.#held = { frames, done };
  }

  update(change: Partial<Pick<Attachment, "caller" | "listening" | "watches">>): void {
    Object.assign(this.#saved, change);
    this.#save();
  }

  /** Closes the socket when its token expires, unless it is renewed in time. Returns what calls that off. */
  closeAtExpiry(): () => void {
    let cancel: (() => void) | undefined;
    const check = (): void => {
      const { expiresAt } = this.caller;
      if (this.isExpired) this.close(tokenExpired());
      else if (expiresAt !== undefined) cancel = startTimer(expiresAt - Date.now(), check);
    };
    check();
    return () => cancel?.();
  }

  note<T>(name: string): T | undefined {
    return this.#saved.notes?.[name] as T | undefined;
  }

  setNote(name: string, value: unknown): void {
    this.#saved.notes = { ...this.#saved.notes, [name]: value };
    this.#save();
  }

  /** Sends a frame that must arrive. A reader that is hopelessly behind is closed instead. */
  send(frame: string): void {
    if (this.#unconfirmed() < MAX_UNCONFIRMED_CHARS) this.#write(frame);
    else this.close(new TidelogError("buffer_full", "This socket has fallen too far behind: answer each probe"));
  }

  /** Sends a frame about the log, unless the window is full: then the reader gets a `tail` when it has caught up. */
  offer(frame: string): void {
    if (this.#saved.behind && !this.isExpired) return;
    if (this.#unconfirmed() < SOCKET_WINDOW_CHARS || this.isExpired) {
      this.#write(frame);
    } else {
      this.#saved.behind = true;
      this.#save();
    }
  }

  /** Sends a frame that may be lost, and is the first to be: once half the window is used. Says if it was sent. */
  hint(frame: string): boolean {
    const hasRoom = this.#unconfirmed() < HINT_WINDOW_CHARS;
    if (hasRoom) this.#write(frame);
    return hasRoom && !this.#isClosed;
  }

  /** Takes the answer to a probe. Returns whether the reader is now owed a `tail` frame. */
  credit(nonce: unknown): boolean {
    const saved = this.#saved;
    if (!saved.probe || saved.probe.nonce !== nonce) return false;
    saved.confirmed = saved.probe.at;
    saved.probe = undefined;
    const isOwed = !!saved.behind && this.#unconfirmed() < SOCKET_WINDOW_CHARS;
    if (isOwed) saved.behind = false;
    this.#probeIfDue();
    this.#save();
    return isOwed;
  }

  close(error?: TidelogError): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    try {
      // Never the code that the other side sent: 1005, 1006 and 1015 may not be echoed.
      if (error) refuseSocket(this.#socket, error);
      else this.#socket.close(1000);
    } catch {
      // It was closed already.
    }
    this.#owner.closed(this);
  }

  #unconfirmed(): number {
    return this.#sent - this.#saved.confirmed;
  }

  #write(frame: string): void {
    if (this.isExpired) this.close(tokenExpired());
    this.checkAccess();
    if (this.#isClosed) return;
    try {
      this.#transmit(frame);
      this.#sent += frame.length;
      if (this.#sent <= this.#saved.sent) return;
      this.#saved.sent = this.#sent + BLOCK_CHARS;
      this.#probeIfDue();
      this.#save();
    } catch {
      this.close();
    }
  }

  #transmit(frame: string): void {
    if (this.#held) this.#held.frames.push(frame);
    else this.#socket.send(frame);
  }

  #release(frames: string[]): void {
    this.#held = undefined;
    if (this.isExpired && frames.length > 0) this.close(tokenExpired());
    try {
      if (!this.#isClosed) for (const frame of frames) this.#socket.send(frame);
    } catch {
      this.close();
    }
  }

  #probeIfDue(): void {
    if (this.#saved.probe || this.#unconfirmed() < PROBE_EVERY_CHARS) return;
    // The nonce cannot be guessed, so credit proves that all before it was read.
    this.#saved.probe = { nonce: randomId(), at: this.#sent };
    this.#transmit(`{"op":"probe","nonce":"${this.#saved.probe.nonce}"}`);
  }

  #save(): void {
    if (!this.#isClosed) this.#socket.serializeAttachment(this.#saved);
  }
}
