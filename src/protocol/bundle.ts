// A bundle is one line of a publish frame that holds several JSON messages. They are stored all or not at all, under
// one sequence number. It has the shape of an event, so an outbox keeps it like one, but no CloudEvents version: a
// server that knows no bundles refuses it, and does not store it as an event.

export const BUNDLE_START = '{"specversion":"bundle",';

/** `messages` is a JSON array. */
export function bundleLine(id: string, messages: string): string {
  return `${BUNDLE_START}"type":"tidelog.bundle","id":"${id}","data":${messages}}`;
}

/** Whether a line of the outbox, once parsed, is a bundle and not an event. */
export function isBundle(parsed: object): boolean {
  return "specversion" in parsed && parsed.specversion === "bundle";
}
