import "./style.css";
import type * as Library from "tidelog";
import { takeSeat } from "./seat.ts";
import { CHOICES, count, type Demo, NO_EVENTS } from "./tally.ts";
import { byId, element, showEvent, showProblem, showState, showTally } from "./view.ts";

/** From the script tag. */
declare const Tidelog: typeof Library;

const name = await takeSeat();
const OFFLINE = "tidelog-demo-offline";

const client = Tidelog.connect({ url: new URL("..", import.meta.url), reconnect: { maxDelay: "2s" } });
const topic = client.topic<Demo>("demo");
const complain = (error: Error): void => showProblem(error.message);

function setOffline(offline: boolean): void {
  // It lasts through a reload, to show that the outbox and the totals do too.
  sessionStorage.setItem(OFFLINE, offline ? "yes" : "");
  byId("network").textContent = offline ? "Go online" : "Go offline";
  byId("network").onclick = () => setOffline(!offline);
  if (offline) client.disconnect();
  else client.reconnect();
}

async function showOffset(): Promise<void> {
  const stored = (await client.offsets.list()).find((one) => one.topic === topic.name && one.name === name);
  byId("offset").textContent = stored?.offset ?? "None yet";
}

function follow(): Library.Subscription<Demo> {
  const subscription = topic.subscribe({ name, from: "start" });
  let timer: number | undefined;
  const moved = (): void => {
    clearTimeout(timer);
    // The offset moves when the listeners have finished.
    timer = window.setTimeout(() => showOffset().catch(complain));
  };
  subscription.on("**", showEvent);
  subscription.on("**", moved);
  subscription.lifecycle.on("caughtup", moved);
  moved();
  return subscription;
}

client.lifecycle.on("state", ({ data }) => showState(data.state));
client.lifecycle.on("outbox", ({ data }) => byId("pending").replaceChildren(`${data.pending}`));
client.lifecycle.on("degraded", ({ data }) => showProblem(data.message));
client.lifecycle.on(["error", "refused"], ({ data }) => complain(data.error));
setOffline(!!sessionStorage.getItem(OFFLINE));

let subscription = follow();
const tally = Tidelog.project(topic, {
  name: "tally",
  initial: NO_EVENTS,
  reduce: count,
  optimistic: true,
  onGap: "rebuild",
});
tally.subscribe((state) => showTally(state, tally.confirmed));

byId("send").onsubmit = (event) => {
  const input = byId<HTMLInputElement>("text");
  event.preventDefault();
  topic.enqueue("message.sent", { text: input.value }).catch(complain);
  input.value = "";
};
for (const choice of CHOICES) {
  const button = Object.assign(element("button", "", choice), { type: "button" });
  button.onclick = () => topic.enqueue("vote.cast", { choice }).catch(complain);
  byId("votes").append(button);
}
byId("replay").onclick = () => {
  subscription.close();
  client.offsets.delete(topic.name, name).catch(complain);
  byId("events").replaceChildren();
  byId("no-events").hidden = false;
  subscription = follow();
};
byId("topic").textContent = topic.name;
byId("name").textContent = name;
