import { EventTarget } from "../../src/events/index.ts";

/** A target, with the list of errors that it reports. */
export function watched(options) {
  const errors = [];
  return { bus: new EventTarget({ ...options, onError: (error) => errors.push(error) }), errors };
}

/** A list that grows with the payload of each event heard, or with what `pick` makes of the event. */
export function record(target, types = "**", pick = (event) => event.data) {
  const heard = [];
  target.on(types, (event) => void heard.push(pick(event)));
  return heard;
}
