import { gzipSync } from "node:zlib";
import { build } from "esbuild";

/** The most that importing each name may add to a page, in bytes, minified and gzipped. */
const BUDGETS: Record<string, number> = {
  EventTarget: 2500,
  connect: 22_000,
};

async function sizeOf(name: string): Promise<number> {
  const { outputFiles } = await build({
    stdin: { contents: `export { ${name} } from "./src/index.ts"`, resolveDir: `${import.meta.dirname}/..` },
    bundle: true,
    minify: true,
    format: "esm",
    target: "es2022",
    write: false,
  });
  return gzipSync(outputFiles.map((file) => file.text).join(""), { level: 9 }).length;
}

for (const [name, budget] of Object.entries(BUDGETS)) {
  const bytes = await sizeOf(name);
  console.log(`import { ${name} }: ${bytes} of ${budget} bytes${bytes > budget ? ", over budget" : ""}`);
  if (bytes > budget) process.exitCode = 1;
}
