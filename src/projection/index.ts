export { type ProjectOptions, project } from "./project.ts";
export { type ProjectIntoOptions, projectInto } from "./project-into.ts";
export type { Projection, ProjectionOptions } from "./projection.ts";
