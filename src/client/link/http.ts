import { startTimer } from "../../handlers/deadline.ts";
import { fromProblem, messageOf, type Problem, TidelogError } from "../../protocol/errors.ts";
import type { Session } from "../session.ts";
import { abortable, abortError, scope } from "../waiting.ts";
import { isTokenFault } from "./tokens.ts";

export interface HttpOptions {
  method?: string;
  /** A list repeats its parameter. What is `undefined` or empty text is left out. */
  query?: Record<string, string | number | boolean | readonly string[] | undefined>;
  /** Sent as it is; as JSON unless `headers` give a content type. */
  body?: string;
  headers?: Record<string, string>;
  /** How long the server may hold the request before it answers, in milliseconds. */
  held?: number;
  /** Gets an answer's headers, before its body has come. */
  peek?(headers: Headers): void;
  signal?: AbortSignal;
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** An answer that is not Tidelog's comes from a proxy or a captive portal, and says nothing about the request. */
export function foreign(what: string, retryAfter?: number): TidelogError {
  return new TidelogError("unavailable", `The answer (${what}) is not from Tidelog: check the url and any proxy`, {
    details: { retryAfter },
  });
}

/** One exchange. It fails if the server is silent for too long, however slowly a long answer arrives. */
async function exchange(
  session: Session,
  url: string,
  options: HttpOptions,
  token?: string,
): Promise<[Response, string]> {
  const { method, body, held = 0 } = options;
  const run = scope(options.signal, session.signal, session.network.signal);
  const giveUp = (): void => run.abort(new Error("it did not answer in time"));
  // An upload shows no progress, so it is given a millisecond for each 8 characters.
  let cancel = startTimer(held + session.silenceMs + (body?.length ?? 0) / 8, giveUp);
  const headers: Record<string, string> = body === undefined ? {} : { "content-type": "application/json" };
  if (token) headers.authorization = `Bearer ${token}`;
  try {
    run.signal.throwIfAborted();
    const init = { method, body, headers: { ...headers, ...options.headers }, signal: run.signal };
    // Without `no-store`, a browser makes tabs that ask for the same URL wait for each other.
    const response = await (session.options.fetch ?? fetch)(
      url,
      session.hasTabs ? { ...init, cache: "no-store" } : init,
    );
    options.peek?.(response.headers);
    const reader = response.body?.getReader();
    const decoder = new TextDecoder();
    let text = "";
    for (;;) {
      cancel();
      cancel = startTimer(session.silenceMs, giveUp);
      const chunk = await reader?.read();
      if (!chunk || chunk.done) return [response, text];
      text += decoder.decode(chunk.value, { stream: true });
    }
  } catch (cause) {
    for (const signal of [options.signal, session.signal]) if (signal?.aborted) throw abortError(signal);
    throw new TidelogError("unavailable", `Cannot reach ${session.url}: ${messageOf(cause)}`, { cause });
  } finally {
    cancel();
    run.abort();
  }
}

/** A request with the client's token, repeated once with a new token if that one is refused. Gives the body. */
export async function requestText(session: Session, path: string, options: HttpOptions = {}): Promise<string> {
  const { tokens, status } = session;
  const query = new URLSearchParams();
  for (const [name, values] of Object.entries(options.query ?? {})) {
    for (const value of [values ?? []].flat()) if (value !== "") query.append(name, `${value}`);
  }
  const url = `${session.url}${path}${`${query}` && "?"}${query}`;
  for (let renewed = false; ; renewed = true) {
    let token: string | undefined;
    let error: TidelogError;
    try {
      token = await abortable(tokens.get(), options.signal);
      const [response, text] = await exchange(session, url, options, token);
      if (response.ok && !response.headers.get("content-type")?.includes("html")) {
        status.report("online");
        return text;
      }
      const problem = parse(text) as Problem | undefined;
      const header = response.headers.get("retry-after") ?? "";
      const retryAfter = Number(header) * 1000 || Date.parse(header) - Date.now() || undefined;
      if (typeof problem?.retryable !== "boolean") throw foreign(`HTTP ${response.status}`, retryAfter);
      error = fromProblem(retryAfter ? { retryAfter, ...problem } : problem);
    } catch (failure) {
      if (session.signal.aborted) throw abortError(session.signal);
      if (!options.signal?.aborted) status.report("offline", failure as TidelogError);
      throw failure;
    }
    if (isTokenFault(error)) {
      tokens.drop(token);
      if (tokens.renewable && !renewed) continue;
      if (!tokens.renewable) error = new TidelogError(error.code, error.message, { retryable: false });
    }
    if (isTokenFault(error) || error.code === "forbidden") status.report("denied", error);
    else status.report("online");
    throw error;
  }
}

/** The same, with the body parsed as JSON; `undefined` if there is none. */
export async function request<Result>(session: Session, path: string, options?: HttpOptions): Promise<Result> {
  const text = await requestText(session, path, options);
  const result = parse(text);
  if (text && result === undefined) throw foreign("not JSON");
  return result as Result;
}
