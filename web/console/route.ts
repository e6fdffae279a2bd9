// All that a screen shows is in its URL, so that any view can be shared.

import { useEffect, useState } from "preact/hooks";
import { pathOf, type Query } from "./api.ts";

export interface Route {
  segments: string[];
  query: Record<string, string | undefined>;
}

function decode(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    return segment;
  }
}

function currentRoute(): Route {
  const [, path = "", search] = /^#?([^?]*)(.*)$/.exec(location.hash) ?? [];
  return {
    segments: path.split("/").filter(Boolean).map(decode),
    query: Object.fromEntries(new URLSearchParams(search)),
  };
}

export function useRoute(): Route {
  const [route, setRoute] = useState(currentRoute);
  useEffect(() => {
    const follow = (): void => setRoute(currentRoute());
    addEventListener("hashchange", follow);
    follow();
    return () => removeEventListener("hashchange", follow);
  }, []);
  return route;
}

export const HOME = "#/";

export function topicLink(topic: string, below: string[] = [], query?: Query): string {
  return `#${pathOf(["topics", topic, ...below], query)}`;
}

/** This screen, with some of its query changed. */
export function linkHere(change: Query): string {
  const { segments, query } = currentRoute();
  return `#${pathOf(segments, { ...query, ...change })}`;
}

export function go(link: string): void {
  location.hash = link;
}
