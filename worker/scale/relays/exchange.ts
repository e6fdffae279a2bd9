// What a topic and the objects that hold its sockets say to each other.

import type { Revocation } from "../../kernel/index.ts";
import type { ClaimChange, Updates } from "../../transport/index.ts";

/** From a topic, or a partition, to a holder. A topic has one of these under way to each relay at a time. */
export interface Dispatch {
  news: Updates;
  /** Asks for claims: all of them, or only the changes if this is the `mark` of the relay's last report. */
  claimsSince?: string;
  /** Their sockets are closed before the news is passed on. */
  revocations?: Revocation[];
  depth?: number;
}

export interface HolderReport {
  sockets: number;
  /** Whether any of them wants the live tail. */
  isListening: boolean;
  /** The first release ignores revocations, and does not say this. */
  hasRevoked?: boolean;
  claims?: { mark: string; isAll: boolean; changes: ClaimChange[] };
}

export interface HolderStub extends Fetcher {
  exchange(dispatch: Dispatch): Promise<HolderReport>;
}
