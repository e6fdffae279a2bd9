import type { ConnectionState, TopicEvent } from "tidelog";
import { type Demo, describe, MAX_ROWS, type Tally } from "./tally.ts";

const STATES: Record<ConnectionState, string> = {
  idle: "Idle",
  connecting: "Connecting",
  online: "Online",
  offline: "Offline",
  denied: "Access denied",
  closed: "Closed",
};

export function byId<Element extends HTMLElement>(id: string): Element {
  return document.getElementById(id) as Element;
}

export function element(tag: string, className: string, ...children: (Node | string)[]): HTMLElement {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

export function showState(state: ConnectionState): void {
  byId("state").textContent = STATES[state];
  byId("state").dataset.state = state;
}

export function showProblem(message: string): void {
  byId("problem").textContent = message;
  byId("problem").hidden = !message;
}

export function showEvent(event: TopicEvent<Demo>): void {
  const list = byId("events");
  const time = event.time ? new Date(event.time).toLocaleTimeString() : "";
  const parts = [element("code", "", event.type), element("span", "said", describe(event)), element("time", "", time)];
  list.prepend(element("li", "", ...parts));
  list.children[MAX_ROWS]?.remove();
  byId("no-events").hidden = true;
}

export function showTally({ counts, waiting }: Tally, confirmed: Tally): void {
  const most = Math.max(1, ...counts.values());
  const bar = (className: string, length: number): HTMLElement => {
    const part = element("span", className);
    part.style.width = `${(100 * length) / most}%`;
    return part;
  };
  const rows = [...counts].flatMap(([name, total]) => {
    const sure = confirmed.counts.get(name) ?? 0;
    const track = element("span", "track", bar("sure", sure), bar("unsure", total - sure));
    return [element("dt", "", name), element("dd", "", track, element("b", "", `${total}`))];
  });
  byId("tally").replaceChildren(...rows);
  byId("outbox").replaceChildren(...waiting.map((text) => element("li", "said", text)));
}
