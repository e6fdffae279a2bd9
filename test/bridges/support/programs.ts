import { existsSync, readdirSync } from "node:fs";
import { delimiter, join } from "node:path";

/** Each program that the tests start, and the Debian package that has it. */
const PACKAGES = {
  initdb: "postgresql",
  mariadbd: "mariadb-server",
  "mariadb-install-db": "mariadb-server",
  "redis-server": "redis-server",
  "nats-server": "nats-server",
  kcat: "kcat",
};
const POSTGRES = "/usr/lib/postgresql";

export function findProgram(name) {
  const versions = existsSync(POSTGRES) ? readdirSync(POSTGRES).map((version) => join(POSTGRES, version, "bin")) : [];
  const folders = [...versions.reverse(), ...(process.env.PATH ?? "").split(delimiter), "/usr/sbin"];
  return folders.map((folder) => join(folder, name)).find(existsSync);
}

/** Stops the run before it begins, with all that is missing in one message. */
export function setup() {
  const missing = new Set(Object.entries(PACKAGES).flatMap(([name, pack]) => (findProgram(name) ? [] : [pack])));
  if (missing.size > 0) {
    throw new Error(
      `The bridge tests start real servers. Install them: sudo apt-get install ${[...missing].join(" ")}`,
    );
  }
}
