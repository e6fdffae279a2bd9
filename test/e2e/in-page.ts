// The globals that scripts in a test's tabs use.

import { openDB } from "idb";
import { connect, indexedDbStore, upgradeStore } from "../../src/index.ts";

const query = new URLSearchParams(location.search);

function collect(target, type = "**") {
  const seen = [];
  target.on(type, (event) => void seen.push(event.data));
  return seen;
}

/** Connects to the test's server. Sets `client`, `topic`, and `failures`: the code of each lifecycle error. */
function join(options = {}) {
  const client = connect({ url: query.get("url"), ...QUICK, ...options });
  const failures = [];
  client.lifecycle.on("error", ({ data }) => void failures.push(data.error.code));
  Object.assign(globalThis, { client, failures, topic: client.topic(query.get("topic")) });
}

/** Joins and subscribes. Sets `subscription`, and `seen`: the data of each event. */
function follow(options = {}, clientOptions = {}) {
  join(clientOptions);
  const subscription = topic.subscribe(options);
  Object.assign(globalThis, { subscription, seen: collect(subscription) });
  return subscription.ready;
}

/** Joins with the store in an app's own database, which is `db` and has the object store `orders`. */
async function joinInApp(version = 1) {
  const upgrade = (db, from) => {
    if (!from) db.createObjectStore("orders");
    upgradeStore(db);
  };
  const opening = openDB("shop", version, { upgrade });
  join({ store: indexedDbStore(() => opening) });
  globalThis.db = await opening;
}

const codeOf = (promise) =>
  promise.then(
    () => "resolved",
    (error) => error.code,
  );

Object.assign(globalThis, { collect, join, follow, joinInApp, codeOf });
