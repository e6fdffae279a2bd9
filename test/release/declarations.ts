// Reads the declaration files that `tsc` emits. Their layout is regular: a statement starts in the first column.
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";

const DECLARATION = /^(?:export )?(?:declare )?(?:abstract )?(?:class|interface|type|function|const) (\w+)/;
const LINK = /^(import|export) (?:type )?(\*|\{[^}]*\})(?: from "([^"]+)")?/;
const modules = new Map();

function parse(file) {
  const text = readFileSync(file, "utf8").replace(/^ *\/\*\*[\s\S]*?\*\/\n/gm, "");
  const module = { declared: new Map(), linked: new Map(), exported: new Set() };
  modules.set(file, module);
  const fileOf = (specifier) => join(dirname(file), specifier.replace(/\.[jt]s$/, ".d.ts"));
  for (const statement of text.split(/\n(?=[a-z])/)) {
    const [, keyword, names, specifier] = LINK.exec(statement) ?? [];
    const [, name] = DECLARATION.exec(statement) ?? [];
    if (name) {
      const lines = statement.replace(/^(export )?(declare )?/, "").replace(/^ +#private;\n/m, "");
      const plain = lines.trimEnd().replace(/import\("(\.[^"]+)"\)\.(\w+)/g, (_, from, inline) => {
        module.linked.set(inline, [fileOf(from), inline]);
        return inline;
      });
      module.declared.set(name, [module.declared.get(name), plain].filter(Boolean).join("\n"));
      if (statement.startsWith("export")) module.exported.add(name);
    } else if (specifier?.startsWith(".")) {
      const members = names === "*" ? moduleAt(fileOf(specifier)).exported : names.slice(1, -1).split(",");
      for (const member of members) {
        const [, original, local = original] = /^\s*(?:type )?(\w+)(?: as (\w+))?/.exec(member) ?? [];
        if (!original) continue;
        module.linked.set(local, [fileOf(specifier), original]);
        if (keyword === "export") module.exported.add(local);
      }
    }
  }
  return module;
}

const moduleAt = (file) => modules.get(file) ?? parse(file);

function find(file, name) {
  const { declared, linked } = moduleAt(file);
  if (declared.has(name)) return { file, name, text: declared.get(name) };
  return linked.has(name) ? find(...linked.get(name)) : undefined;
}

/** All that `entry` exports, and every declaration of the package that those mention, without comments. */
export function publicDeclarations(entry) {
  const exported = [...moduleAt(entry).exported].sort();
  const reached = new Map();
  const visit = (found) => {
    if (!found || reached.has(`${found.file} ${found.name}`)) return;
    reached.set(`${found.file} ${found.name}`, found);
    // Neither a string nor the name of a member or parameter mentions anything.
    const code = found.text.replace(/"[^"\n]*"/g, "").replace(/\b[a-z]\w*(?=\??[:(<])/g, "");
    for (const [word] of code.matchAll(/\w+/g)) visit(find(found.file, word));
  };
  for (const name of exported) visit(find(entry, name));
  const declarations = [...reached.values()].sort((a, b) => (a.name + a.text < b.name + b.text ? -1 : 1));
  return { exported, declarations };
}
