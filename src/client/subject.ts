import { fromBase64 } from "../protocol/base64.ts";
import { quote, TidelogError } from "../protocol/errors.ts";
import type { Store, StoreTransaction } from "./store/store.ts";
import { ignore } from "./waiting.ts";

/** The `sub` of a token, if it is a JWT. Verifying it is the server's job. */
function subjectOf(token: string | undefined): string | undefined {
  try {
    const payload = token?.split(".")[1]?.replace(/-/g, "+").replace(/_/g, "/") as string;
    return JSON.parse(new TextDecoder().decode(fromBase64(payload))).sub;
  } catch {
    return undefined;
  }
}

/** What a subject needs of a session. */
interface SubjectOwner {
  readonly store: Store;
  key(part: string): string;
  /** Ends every socket and request, and begins again with a new token. */
  restart(): void;
}

/**
 * Ties a client's `user` to one subject: the first that it meets, or the one that is named like the user. The tie is
 * stored with the user's data, and no token of another subject is used.
 */
export class Subject {
  /** Unset until a token or the store has told. */
  declare name: string | undefined;
  /** Whether only the server can tell whose the current token is. */
  isOpaque = false;
  /** Resolves when the stored name has been read, or the store has failed. */
  declare readonly loaded: Promise<void> | undefined;
  readonly #session: SubjectOwner;
  readonly #user: string;

  constructor(session: SubjectOwner, user: string) {
    this.#session = session;
    this.#user = user;
    if (user) this.loaded = this.#save();
  }

  /** Makes this and the store agree. Each transaction that reads or writes the outbox does so first. */
  async agreeWith(transaction: StoreTransaction): Promise<void> {
    const key = this.#session.key("subject");
    const stored = this.#user && (await transaction.get<string>(key));
    const { name } = this;
    if (stored === name) return;
    if (stored && name !== this.#user) {
      this.name = stored;
      // The store, having failed at first, turns out to name another subject than the one that is in use.
      if (name) this.#session.restart();
    } else if (name) transaction.put(key, name);
  }

  /** Throws if `token` is known to be another subject's. */
  checkToken(token: string | undefined): void {
    const name = subjectOf(token);
    this.isOpaque = !!this.#user && !name;
    this.#check(name);
  }

  /**
   * The same for what the server says of the token, which in open mode is the empty text. That counts only where the
   * client `writes`, since a hook may let everyone read a public topic under one subject.
   */
  checkAnswer(name: string | undefined, writes: boolean): void {
    if (name === "") this.isOpaque = false;
    if (this.isOpaque && (writes || name === this.#user)) this.#check(name);
  }

  #save(): Promise<void> {
    return this.#session.store.transact("readwrite", (transaction) => this.agreeWith(transaction)).catch(ignore);
  }

  #check(name: string | undefined): void {
    if (!(this.#user && name) || name === this.name) return;
    if (this.name && name !== this.#user) {
      throw new TidelogError("unauthenticated", `The token is for ${quote(name)}, not for ${quote(this.name)}`, {
        retryable: true,
        details: { subject: name },
      });
    }
    this.name = name;
    this.#save();
  }
}
