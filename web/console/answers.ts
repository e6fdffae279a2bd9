// What the console reads of those routes' answers that the package has no type for. It knows only what the manual says.

import type { Member, RegisteredType } from "tidelog";

export interface TopicSummary {
  name: string;
  events: number;
  bytes: number;
  rate: number;
  sockets: number;
  groups: number;
  lag: number;
  deadLetters: number;
}

export type TopicList = { topics: TopicSummary[]; next?: string; total: number };
export type ErrorCounts = { errors: { error: string; count: number }[] };
export type SelectionResult = { count: number; next?: string };
export type CancelResult = { cancelled: boolean };
export type SchemaList = { strict: boolean; types: RegisteredType[] };
export type MemberList = { members: Member[] };
