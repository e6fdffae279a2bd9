import { type Client, connect, type ErrorCode, EventTarget, memoryStore, TidelogError } from "tidelog";
import { parseExactly } from "./json.ts";

export type Query = Record<string, string | number | boolean | undefined>;

/** The Worker may be mounted under a path, and serves this script at `console/main.js` below that. */
const SERVER = new URL("..", import.meta.url).href.slice(0, -1);
const TOKEN_KEY = "tidelog.console.token";
const TIMEOUT_MS = 30_000;

/** `refused`: the server does not take the token, or wants one. */
export const access = new EventTarget<{ refused: TidelogError }>();

/** It lasts as long as the tab, and is never put in a URL. */
export function storedToken(): string | undefined {
  return sessionStorage.getItem(TOKEN_KEY) ?? undefined;
}

export function storeToken(token: string | undefined): void {
  if (token) sessionStorage.setItem(TOKEN_KEY, token);
  else sessionStorage.removeItem(TOKEN_KEY);
}

/** A path of encoded segments, and a query without its empty values. */
export function pathOf(segments: string[], query: Query = {}): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== "");
  const search = `${new URLSearchParams(given as [string, string][])}`;
  return `/${segments.map(encodeURIComponent).join("/")}${search && "?"}${search}`;
}

function errorOf(status: number, text: string): TidelogError {
  try {
    const { code, detail, ...details } = JSON.parse(text) as { code: ErrorCode; detail: string };
    if (code) return new TidelogError(code, detail, { details });
  } catch {}
  return new TidelogError("unavailable", `The server answered with status ${status}. A proxy may be in the way.`);
}

/** A request below `/v1/topics`. A `body` that is a string is JSON already. */
export async function send<Result>(method: string, segments: string[], body?: unknown, query?: Query): Promise<Result> {
  const token = storedToken();
  // A browser resolves these in a path, and the request would then be about something else.
  const dots = segments.find((segment) => /^\.{1,2}$/.test(segment));
  if (dots) throw new TidelogError("invalid_argument", `"${dots}" is not a name.`);
  const unreachable = (cause: unknown): never => {
    throw new TidelogError("unavailable", "The server cannot be reached. Check that it is running.", { cause });
  };
  const response = await fetch(SERVER + pathOf(["v1", "topics", ...segments], query), {
    method,
    body: typeof body === "string" ? body : JSON.stringify(body),
    headers: { "content-type": "application/json", ...(token && { authorization: `Bearer ${token}` }) },
    signal: AbortSignal.timeout(TIMEOUT_MS),
  }).catch(unreachable);
  const text = await response.text().catch(unreachable);
  if (response.ok) return (text ? parseExactly(text) : undefined) as Result;
  const error = errorOf(response.status, text);
  if (response.status === 401) access.emit("refused", error);
  throw error;
}

export function get<Result>(segments: string[], query?: Query): Promise<Result> {
  return send("GET", segments, undefined, query);
}

export function codeOf(error: unknown): ErrorCode | undefined {
  return error instanceof TidelogError ? error.code : undefined;
}

/** A client that stores nothing in the browser. */
export function openClient(): Client {
  return connect({ url: SERVER, token: storedToken(), store: memoryStore(), shareSockets: false });
}
