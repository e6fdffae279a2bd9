// Holds the manual's tables to the code that they describe.

import { globSync, readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { TidelogError } from "../../src/protocol/errors.ts";
import * as limits from "../../src/protocol/limits.ts";
import { problemResponse } from "../../worker/transport/http/problem.ts";
import { SOCKET_OPS } from "../../worker/transport/socket/parse-frame.ts";
import { serve } from "../worker/serve.ts";

const { routes, frames } = await (await serve()).ask("table");
const textOf = (path) => readFileSync(path, "utf8");
const quoted = (cell) => Array.from(cell.matchAll(/`([^`]+)`/g), ([, text]) => text);
const cellsOf = (line) => Array.from(line.matchAll(/\|([^|]*)(?=\|)/g), ([, cell]) => cell.trim());

/** The rows of a page's tables that have a column, each by the names of its columns, with the heading above it. */
function rowsWith(page, column) {
  return textOf(`docs/${page}`)
    .split(/^#+ /m)
    .flatMap((section) =>
      (section.match(/(^\|.*\n)+/gm) ?? []).flatMap((table) => {
        const [names, , ...rows] = table.trim().split("\n").map(cellsOf);
        const named = (cells) => Object.fromEntries(names.map((name, at) => [name, cells[at]]));
        return names.includes(column)
          ? rows.map((cells) => ({ ...named(cells), heading: section.split("\n")[0] }))
          : [];
      }),
    );
}

const union = /type ErrorCode =(.*?);/s.exec(textOf("src/protocol/errors.ts"))[1];
const CODES = Array.from(union.matchAll(/"(\w+)"/g), ([, code]) => code);
const sources = globSync("{src,worker}/**/*.ts").map(textOf).join("\n");

describe("limits.md", () => {
  const UNITS = { KiB: 2 ** 10, Ki: 2 ** 10, MiB: 2 ** 20, Mi: 2 ** 20, GB: 1e9 };
  const TIMES = { s: 1e3, min: 6e4, hours: 36e5, days: 864e5 };
  const rows = rowsWith("limits.md", "Constant").filter(({ Bound }) => Bound);

  test("has each constant once, with its value", () => {
    const stated = rows.map(({ Bound, Constant }) => {
      const [number, unit] = Bound.replaceAll(",", "").split(" ");
      return [quoted(Constant)[0], Number(number) * (UNITS[unit] ?? TIMES[unit] ?? 1)];
    });
    expect(stated.sort()).toEqual(Object.entries(limits).sort());
  });

  test("has no constant that the code ignores, and no outcome that is not a code", () => {
    const body = sources.replace(/^import [^;]*;|^export const \w+ = [\d_]+;/gm, "");
    expect(Object.keys(limits).filter((name) => !new RegExp(`\\b${name}\\b`).test(body))).toEqual([]);
    const named = rows.flatMap((row) => quoted(row["At the bound"])).filter((word) => /^[a-z_]+$/.test(word));
    expect(named.filter((code) => !CODES.includes(code))).toEqual([]);
  });

  test("links to the limits of every other page", () => {
    const pages = globSync("*.md", { cwd: "docs" }).filter((page) => /^## Limits$/m.test(textOf(`docs/${page}`)));
    expect(pages.filter((page) => !textOf("docs/limits.md").includes(`(${page}#limits)`))).toEqual([]);
  });
});

describe("errors.md", () => {
  test("has each code once, with its status and whether it is retryable", () => {
    const stated = rowsWith("errors.md", "Code").map(({ Code, Status, Retryable, heading }) => [
      quoted(Code)[0],
      Number(Status || 500),
      Retryable === "Yes" || heading.endsWith("for now"),
    ]);
    const errors = CODES.map((code) => new TidelogError(code, ""));
    const actual = errors.map((error) => [error.code, problemResponse(error).status, error.retryable]);
    expect(stated.sort()).toEqual(actual.sort());
  });

  test("has no code that nothing raises", () => {
    const raised = Array.from(sources.matchAll(/new TidelogError\(\s*([^,]*),/g), ([, code]) => code).join();
    expect(CODES.filter((code) => !raised.includes(`"${code}"`))).toEqual([]);
  });
});

describe("access.md", () => {
  const RIGHTS = { "Any right on the topic": "by frame", "`admin` on `**`": "admin of all", None: "none" };
  const paths = rowsWith("access.md", "Path");

  test("has each route once, with its right", () => {
    const stated = paths.flatMap(({ Path, heading, ...cells }) =>
      quoted(Path.split(", with")[0]).flatMap((path) =>
        Object.entries(cells).flatMap(([column, methods]) =>
          (methods.match(/\w+/g) ?? []).map((method) => `${method} ${path} ${RIGHTS[column] ?? quoted(column)}`),
        ),
      ),
    );
    const written = (path) => path.replace(/:(\w+)(\{[^}]*\})?/g, "{$1}").replace("/v1/topics/{topic}/", "");
    expect(stated.sort()).toEqual(
      routes.map(({ method, path, right }) => `${method} ${written(path)} ${right}`).sort(),
    );
  });

  test("links each route to a page that has it", () => {
    const links = paths.flatMap(({ Path }) => [...Path.matchAll(/\[`([^`]+)`\]\(([^)]+)\)/g)]);
    const end = (path) => path.replace(/\/\{\w+\}$/, "").replace(/.*\//, "");
    const lacks = ([, path, page]) => !new RegExp(`[/ \`]${end(path)}[/?\` ]`).test(textOf(`docs/${page}`));
    expect(links.length).toBeGreaterThan(30);
    expect(links.filter(lacks).map(([link]) => link)).toEqual([]);
  });

  test("has each frame once, with its right, and another page describes it", () => {
    const stated = rowsWith("access.md", "Frames").flatMap(({ Right, Frames }) =>
      quoted(Frames).map((op) => [op, quoted(Right)[0]]),
    );
    expect(stated.sort()).toEqual([...Object.entries(frames), ...SOCKET_OPS.map((op) => [op, undefined])].sort());
    const others = globSync("docs/*.md", { exclude: ["docs/access.md"] }).map(textOf);
    const describes = (op) => others.some((text) => text.includes(`"${op}"`) || text.includes(`\`${op}\``));
    expect(stated.filter(([op]) => !describes(op))).toEqual([]);
  });
});
