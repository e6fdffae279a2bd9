import type { Handling } from "../../src/protocol/schemas.ts";
import type { TopicCore } from "../topic/core.ts";
import { registeredTypes } from "./types.ts";

const NONE: Handling = {};

/** A type's handling settings as they are now. It costs a map look-up, so ask at each use and keep nothing. */
export function handlingFor(core: TopicCore, typeOf: () => string): Readonly<Handling> {
  const types = registeredTypes(core);
  // Finding an event's type may mean parsing it.
  return (types.size > 0 && types.get(typeOf())?.handling) || NONE;
}
