// What a page stores, and how a later page takes it up. Runs in the browser.
import { openDB } from "idb";
import { collections, connect, project } from "../../../src/index.ts";

const ANY = { "~standard": { version: 1, vendor: "test", validate: (value) => ({ value }) } };

/** Keys hold the client's `url`, so that is fixed, and `fetch` leads to the server of the day. */
function open(server, send) {
  const url = "http://127.0.0.1:1";
  const through = (to, init) => send(to.replace(url, server), init);
  const client = connect({ url, user: "ada", transport: "http", fetch: through, reconnect: { maxDelay: 50 } });
  const jobs = client.topic("jobs/all");
  const reduce = (ids, event) => [...ids, event.id];
  return {
    client,
    jobs,
    ids: project(jobs, { name: "ids", version: 1, initial: [], types: "note.*", reduce }),
    board: collections(client.topic("board"), { todos: ANY }),
    feed: jobs.subscribe({ name: "feed", from: "start", types: "note.*", retry: { attempts: 1 }, cache: true }),
  };
}

const unreachable = () => Promise.reject(new Error("Offline"));

export async function fill(server) {
  let send = (url, init) => fetch(url, init);
  const { client, jobs, ids, board, feed } = open(server, (url, init) => send(url, init));
  feed.on("note.added", ({ id }) => {
    if (id === "second") throw new Error("Not today");
  });
  await board.insert("todos", { id: "1", title: "Write" });
  await Promise.all([ids.ready, feed.ready]);
  await Promise.all([ids.close(), feed.close(), board.close()]);
  await jobs.enqueue("note.added", { title: 5 }, { id: "refused" });
  await client.flush();

  const arrived = Promise.withResolvers();
  send = (url, init) => fetch(url, init).then(arrived.resolve).then(unreachable);
  await jobs.enqueue("note.added", { title: "Sent, and never answered" });
  await arrived.promise;
  send = unreachable;
  await Promise.all([
    jobs.enqueue("note.added", { title: "Unsent" }),
    jobs.enqueue("note.added", { title: "Unsent, with an id" }, { id: "unsent" }),
  ]);
  await client.close();
}

/** What the page has with no server, and then what it gets from one. */
export async function takeUp(server) {
  let send = unreachable;
  const { client, jobs, ids, board, feed } = open(server, (url, init) => send(url, init));
  const heard = [];
  feed.on("note.added", ({ data }) => void heard.push(data.title));
  const cached = [];
  const replay = jobs.subscribe({ from: "start", types: "note.*", cache: true });
  replay.on("note.added", ({ id }) => void cached.push(id));
  await Promise.all([ids.loaded, board.loaded, until(() => cached.length === 3 && client.outbox.pending)]);
  const told = async (shelf) => (await shelf.list()).map(({ id, error }) => `${id}: ${error.code}`);
  const offline = {
    ids: ids.state,
    todos: [...board.state.todos.values()],
    cached: [...cached],
    pending: client.outbox.pending,
    refused: await told(client.outbox.refused),
    parked: await told(feed.deadLetters),
  };
  send = (url, init) => fetch(url, init);
  await client.flush();
  await until(() => ids.state.at(-1) === "unsent" && heard.includes("Unsent, with an id"));
  await client.close();
  return { offline, heard, folded: ids.state.length };
}

/** Marks for what a structured clone keeps, and JSON does not. */
const [UNDEFINED, SET] = ["(undefined)", "(set)"];

export async function dump() {
  const db = await openDB("tidelog");
  const stores = {};
  for (const name of db.objectStoreNames) {
    const [keys, values] = await Promise.all([db.getAllKeys(name), db.getAll(name)]);
    stores[name] = keys.map((key, at) => [key, values[at]]);
  }
  db.close();
  return JSON.stringify({ version: db.version, stores }, (_, value) => {
    if (value instanceof Set) return { [SET]: [...value] };
    const isPlain = value !== Object(value) || [Object, Array].includes(value.constructor);
    if (!isPlain) throw new Error(`A ${value.constructor.name} is stored, and the dump would lose it`);
    return value === undefined ? UNDEFINED : value;
  });
}

function revive(value) {
  if (value !== Object(value)) return value === UNDEFINED ? undefined : value;
  for (const key of Object.keys(value)) value[key] = revive(value[key]);
  return SET in value ? new Set(value[SET]) : value;
}

export async function restore(text) {
  const { version, stores } = revive(JSON.parse(text));
  const upgrade = (db) => {
    for (const [name, entries] of Object.entries(stores)) {
      const store = db.createObjectStore(name);
      for (const [key, value] of entries) store.put(value, key);
    }
  };
  (await openDB("tidelog", version, { upgrade })).close();
}

/** Starts a client on whatever is there, and gives what it says about its storage. */
export async function complaint(server) {
  const { client, jobs } = open(server, unreachable);
  const said = new Promise((resolve) => client.lifecycle.on("degraded", ({ data }) => resolve(data.message)));
  await jobs.enqueue("note.added", { title: "Kept in memory" });
  await client.close();
  return said;
}
