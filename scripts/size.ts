import { gzipSync } from "node:zlib";
import { build } from "esbuild";

/** The most that importing each name may add to a page, in bytes, minified and gzipped. */
const BUDGETS: Record<string, number> = {
  EventTarget: 2500,
  connect: 23_500,
};

/** The gzipped size of what the built package adds, and the share of the minified text that each folder has. */
async function measure(name: string): Promise<{ bytes: number; shares: string }> {
  const { outputFiles, metafile } = await build({
    stdin: { contents: `export { ${name} } from "./dist/lib/src/index.js"`, resolveDir: `${import.meta.dirname}/..` },
    bundle: true,
    minify: true,
    format: "esm",
    target: "es2022",
    write: false,
    metafile: true,
  });
  const text = outputFiles.map((file) => file.text).join("");
  const folders = new Map<string, number>();
  for (const [path, { bytesInOutput }] of Object.values(metafile.outputs).flatMap(({ inputs }) =>
    Object.entries(inputs),
  )) {
    const folder = path.replace(/^dist\/lib\/|\/[^/]*$/g, "");
    if (bytesInOutput) folders.set(folder, (folders.get(folder) ?? 0) + bytesInOutput);
  }
  const shares = [...folders]
    .sort(([, a], [, b]) => b - a)
    .map(([folder, bytes]) => `${folder} ${Math.round((100 * bytes) / text.length)}%`);
  return { bytes: gzipSync(text, { level: 9 }).length, shares: shares.join(", ") };
}

for (const [name, budget] of Object.entries(BUDGETS)) {
  const { bytes, shares } = await measure(name);
  console.log(`import { ${name} }: ${bytes} of ${budget} bytes${bytes > budget ? ", over budget" : ""}\n  ${shares}`);
  if (bytes > budget) process.exitCode = 1;
}
