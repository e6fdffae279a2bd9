import { invalid, workerOptions } from "../../kernel/index.ts";

export interface MountOptions {
  /** Where the routes, the console and the scripts are served, such as `/realtime`. The default is the root. */
  basePath?: string;
}

/** Only what stands for itself in a URL, in a route's pattern and in HTML. */
const SEGMENTS = /^(\/(?!\.\.?(\/|$))[\w.~-]+)*\/?$/;

/** Gives it without a slash at the end, so that the root is empty. */
export function checkBasePath({ basePath = "" }: MountOptions): string {
  if (typeof basePath === "string" && SEGMENTS.test(basePath)) return basePath.replace(/\/$/, "");
  throw invalid("basePath", 'a path such as "/realtime", of letters, digits and "-._~"', basePath);
}

/** A route's path as a client writes it. */
export function mounted(path: string): string {
  return (workerOptions<MountOptions>().basePath ?? "") + path;
}
