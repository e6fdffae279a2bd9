export { TidelogRelay } from "./object.ts";
