import { hash } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, readdir, readFile, writeFile } from "node:fs/promises";
import { extname, join } from "node:path";
import { type BuildOptions, build } from "esbuild";
import { SHORTEN } from "./internal-names.ts";

const MEDIA_TYPES: Record<string, string> = {
  ".html": "text/html",
  ".js": "text/javascript",
  ".css": "text/css",
  ".svg": "image/svg+xml",
};
const FOR_PAGES: BuildOptions = { bundle: true, minify: true, target: "es2022", logLevel: "warning" };

/** A page is a folder of `web/` with `index.html` and `main.ts(x)`; styles that it imports become `main.css`. */
async function buildPage(name: string): Promise<[string, string][]> {
  const folder = join("web", name);
  const entry = ["main.tsx", "main.ts"].map((file) => join(folder, file)).filter(existsSync);
  const { outputFiles } = await build({ ...FOR_PAGES, entryPoints: entry, format: "esm", outdir: "/", write: false });
  return [
    [`/${name}/index.html`, await readFile(join(folder, "index.html"), "utf8")],
    ...outputFiles.map((file): [string, string] => [`/${name}/main${extname(file.path)}`, file.text]),
  ];
}

/** Writes the two self-contained client builds, and `dist/files.js`: all that the Worker serves as files. */
export async function buildBundles(): Promise<void> {
  await mkdir("dist", { recursive: true });
  const library = { ...FOR_PAGES, ...SHORTEN, entryPoints: ["src/index.ts"] };
  await build({ ...library, format: "esm", outfile: "dist/tidelog.js" });
  await build({ ...library, format: "iife", globalName: "Tidelog", outfile: "dist/tidelog.global.js" });

  const files: [string, string][] = [];
  for (const name of ["tidelog.js", "tidelog.global.js"]) {
    files.push([`/${name}`, await readFile(join("dist", name), "utf8")]);
  }
  for (const name of await readdir("web")) {
    if (existsSync(join("web", name, "index.html"))) files.push(...(await buildPage(name)));
  }
  const served = files.map(([path, body]) => [
    path,
    { type: MEDIA_TYPES[extname(path)], body, etag: `"${hash("sha1", body, "base64url")}"` },
  ]);
  await writeFile("dist/files.js", `export default ${JSON.stringify(Object.fromEntries(served))};\n`);
}
