import { spawnSync } from "node:child_process";
import { existsSync, globSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";

const PAGES = ["README.md", ...globSync("{docs,examples}/**/*.md")];
const textOf = (page) => readFileSync(page, "utf8");
const prose = (page) => textOf(page).replace(/^ *```[\s\S]*?^ *```/gm, "");

/** Each sample is a module of its own. Its file is named for its page and line. */
const samples = PAGES.flatMap((page) =>
  [...textOf(page).matchAll(/^ *```(tsx?)\n([\s\S]*?)^ *```/gm)].map(({ 1: kind, 2: code, index, input }) => ({
    file: `${page.replace(/\W/g, "-")}-${input.slice(0, index).split("\n").length}.${kind}`,
    code: `${code}\nexport {};\n`,
    inWorker: /from "(tidelog\/worker|cloudflare:\w+)"|\b(D1Database|ExportedHandler)\b/.test(code),
  })),
);

test.each([
  ["pages and Node", false, { lib: ["esnext", "dom", "dom.iterable", "dom.asynciterable"], types: ["node"] }],
  ["Workers", true, { lib: ["esnext"], types: ["@cloudflare/workers-types"] }],
])("the samples for %s compile against the built package", (_, inWorker, platform) => {
  // Inside the package, so that `tidelog` resolves through its own exports.
  const folder = join(".wrangler", "samples", `${inWorker}`);
  const chosen = samples.filter((sample) => sample.inWorker === inWorker);
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  for (const { file, code } of chosen) writeFileSync(join(folder, file), code);
  const common = { strict: true, noEmit: true, skipLibCheck: true, module: "preserve", jsx: "react-jsx" };
  const config = {
    compilerOptions: { ...common, target: "esnext", ...platform },
    files: chosen.map(({ file }) => file),
  };
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify(config));
  const { stdout, status } = spawnSync(process.execPath, ["node_modules/typescript/bin/tsc", "-p", folder]);
  expect(`${stdout}`).toBe("");
  expect(status).toBe(0);
});

function anchorsOf(page) {
  const headings = [...prose(page).matchAll(/^#+ (.*)/gm)];
  return headings.map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );
}

test("each link leads to a file and a heading that exist", () => {
  const links = PAGES.flatMap((page) =>
    [...prose(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, path, anchor]) => ({
      page,
      target: path ? join(dirname(page), path) : page,
      anchor,
    })),
  );
  expect(links.length).toBeGreaterThan(20);
  const leads = ({ target, anchor }) => existsSync(target) && (!anchor || anchorsOf(target).includes(anchor));
  expect(links.filter((link) => !leads(link))).toEqual([]);
});

test("the README lists every page of the manual", () => {
  const unlisted = globSync("docs/*.md").filter((page) => !textOf("README.md").includes(page.replace("\\", "/")));
  expect(unlisted).toEqual([]);
});
