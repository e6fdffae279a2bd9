import { globSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path/posix";

/** The project's files and Node's modules that `text` imports, types included. */
export function importsOf(file, text) {
  return [...text.matchAll(/(?:\bfrom|\bimport\(?) ?"((?:\.|node:)[^"]*)"/g)].map(([, specifier]) =>
    specifier.startsWith(".") ? join(dirname(file), specifier) : specifier,
  );
}

/** Every import in the files that match `glob`, as `[importer, imported]`. */
export function edgesIn(glob) {
  const files = globSync(glob).map((file) => file.replaceAll("\\", "/"));
  return files.flatMap((file) => importsOf(file, readFileSync(file, "utf8")).map((path) => [file, path]));
}

/** One circle among the edges, from a node back to itself, if there is any. */
export function findCircle(edges) {
  const targets = Map.groupBy(edges, ([from]) => from);
  const cleared = new Set();
  const visit = (path) => {
    const node = path.at(-1);
    if (path.indexOf(node) < path.length - 1) return path.slice(path.indexOf(node));
    for (const [, to] of cleared.has(node) ? [] : (targets.get(node) ?? [])) {
      const circle = visit([...path, to]);
      if (circle) return circle;
    }
    cleared.add(node);
  };
  return targets
    .keys()
    .map((node) => visit([node]))
    .find(Boolean);
}

/** An edge between two files, as one between the folders (or a folder and a file) where their paths part. */
export function betweenFolders([from, to]) {
  const [a, b] = [from.split("/"), to.split("/")];
  const depth = a.findIndex((name, at) => name !== b[at]) + 1;
  return [a.slice(0, depth).join("/"), b.slice(0, depth).join("/")];
}
