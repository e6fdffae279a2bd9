import type { Draft } from "../../../src/protocol/envelope.ts";
import { type ErrorDetails, quote, TidelogError } from "../../../src/protocol/errors.ts";
import type { Message, Topic } from "../../kernel/index.ts";
import { isLive, requireIndex } from "./build.ts";
import { KeyIndex } from "./key-index.ts";

/** Refuses a batch unless each event that expects a version will find its key at it, once those before it are in. */
export function checkVersions(topic: Topic, index: KeyIndex, messages: Message[]): void {
  if (!messages.some(({ event }) => event?.expectedversion != null)) return;
  requireIndex(topic, "expectedVersion");
  const earlier = new Map<string, number>();
  for (const { event } of messages) {
    const key = event?.partitionkey;
    const expectedVersion = event?.expectedversion;
    if (expectedVersion != null && key == null) {
      throw new TidelogError("invalid_event", "expectedVersion is the version of a key, so the event needs a key");
    }
    if (event?.deliverat != null) {
      throw new TidelogError("invalid_event", "A scheduled event cannot be part of an append with expectedVersion");
    }
    if (key == null) continue;
    const ahead = earlier.get(key) ?? 0;
    earlier.set(key, ahead + 1);
    if (expectedVersion == null) continue;
    const currentVersion = index.version(key);
    if (expectedVersion === currentVersion + ahead) continue;
    const batch = ahead > 0 ? ` (${currentVersion + ahead} with the events before this one)` : "";
    throw new TidelogError(
      "version_conflict",
      `${quote(key)} is at version ${currentVersion}${batch}, not ${expectedVersion}: read it again and decide anew`,
      { details: { key, expectedVersion, currentVersion } },
    );
  }
}

/** Refuses a version that was read before a restore, after which the key may have come to it by other events. */
export function checkEdition(
  topic: Topic,
  { key, edition }: { key: string; edition?: number },
  expectedVersion: number,
  code: "conflict" | "version_conflict",
): void {
  if (edition === undefined || edition === topic.log.edition || expectedVersion === 0) return;
  const message = `${quote(topic.name)} has been restored since version ${expectedVersion} of ${quote(key)} was read: read it again`;
  const currentVersion = new KeyIndex(topic).version(key);
  throw new TidelogError(code, message, { details: { key, expectedVersion, currentVersion } });
}

/** The details of the conflict that an event met when it was first sent, with the version that its key is at now. */
export function conflictDetails(topic: Topic, line: string): ErrorDetails {
  let event: Partial<Draft> | null;
  try {
    event = JSON.parse(line);
  } catch {
    return {};
  }
  const key = event?.partitionkey;
  if (typeof key !== "string" || !isLive(topic)) return {};
  return { key, expectedVersion: event?.expectedversion, currentVersion: new KeyIndex(topic).version(key) };
}
