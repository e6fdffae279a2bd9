export { TidelogDirectory } from "./object.ts";
