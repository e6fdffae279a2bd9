// `npm run bench` runs all of these; `npm run bench -- appends latency` runs some. Run it on an idle machine.
import { spawnSync } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { cpus, totalmem } from "node:os";

const BENCHMARKS = {
  appends: ["peers", "appends"],
  latency: ["peers", "latency"],
  writers: ["peers", "writers"],
  replay: ["peers", "history"],
  group: ["peers", "group"],
  "fan-out": ["fan-out"],
  browser: ["browser"],
  opening: ["opening"],
  "slow-listener": ["browser", "slowListener"],
  rules: ["rules"],
  state: ["state"],
  rows: ["rows"],
  bills: ["bills"],
  streams: ["streams"],
  growth: ["growth"],
  erasure: ["erasure"],
  backup: ["backup"],
  heap: ["heap"],
  search: ["search"],
  keys: ["keys"],
  sockets: ["sockets"],
  dispatch: ["dispatch"],
};

const [first, ...rest] = process.argv.slice(2);
if (first === "--alone") {
  const [file, name = "run"] = BENCHMARKS[rest[0]];
  const result = await (await import(`./${file}.ts`))[name]();
  mkdirSync("dist/bench", { recursive: true });
  if (result) writeFileSync(`dist/bench/${rest[0]}.json`, JSON.stringify(result));
  // A peer's client may still be trying to reconnect.
  process.exit();
}

const chosen = first ? [first, ...rest] : Object.keys(BENCHMARKS);
const unknown = chosen.find((name) => !Object.hasOwn(BENCHMARKS, name));
if (unknown) {
  console.error(`There is no benchmark ${JSON.stringify(unknown)}. There are: ${Object.keys(BENCHMARKS).join(", ")}`);
  process.exit(2);
}
console.log(`${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}`);
for (const name of chosen) {
  console.log(`\n== ${name}`);
  // A process each, so that none inherits another's heap or compiled code.
  const args = [...process.execArgv, import.meta.filename, "--alone", name];
  if (spawnSync(process.execPath, args, { stdio: "inherit" }).status !== 0) process.exitCode = 1;
}
