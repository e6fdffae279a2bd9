import { startTimer } from "../../handlers/deadline.ts";
import { fromProblem, messageOf, type Problem, TidelogError } from "../../protocol/errors.ts";
import { SUBJECT_HEADER, TIME_HEADER } from "../../protocol/frames.ts";
import type { Session } from "../session.ts";
import { abortable, checkSignal, scope } from "../waiting.ts";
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
  /** A member that the answer's JSON has if it comes from Tidelog. */
  expect?: string;
  /** Give the body as it came, and do not parse it. */
  raw?: boolean;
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

/** One exchange. It fails if the server is silent for too long, however slowly a long answer arrives. */
async function exchange(
  session: Session,
  url: string,
  options: HttpOptions,
  token?: string,
): Promise<[Response, string]> {
  const { body, held = 0 } = options;
  const askedAt = performance.now();
  const run = scope(options.signal, session.signal, session.network.signal);
  const giveUp = (): void => run.abort(new Error("it did not answer in time"));
  // An upload shows no progress, so it is given a millisecond for each 8 characters.
  let cancel = startTimer(held + session.silenceMs + (body?.length ?? 0) / 8, giveUp);
  const headers: Record<string, string> = body === undefined ? {} : { "content-type": "application/json" };
  if (token) headers.authorization = `Bearer ${token}`;
  // No subject has a NUL, so the server's refusal of that one tells which it is.
  if (session.subject.isOpaque && body) headers[SUBJECT_HEADER] = encodeURIComponent(session.subject.name ?? "\0");
  try {
    checkSignal(run.signal);
    const response = await (session.options.fetch ?? fetch)(url, {
      method: options.method,
      body,
      headers: { ...headers, ...options.headers },
      // Without it, a browser makes tabs that ask for the same URL wait for each other.
      cache: session.hasTabs ? "no-store" : undefined,
      signal: run.signal,
    });
    session.clock.set(response.headers.get(TIME_HEADER), held ? performance.now() : askedAt);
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
    checkSignal(options.signal);
    throw new TidelogError(
      "unavailable",
      `Cannot reach ${session.url} (${messageOf(cause)}): check the allowed origins, the url and any proxy`,
      { cause },
    );
  } finally {
    cancel();
    run.abort();
  }
}

/** A request with the client's token, repeated once with a new token if that one is refused. Gives the parsed JSON. */
export async function request<Result>(session: Session, path: string, options: HttpOptions = {}): Promise<Result> {
  const network = session.network.signal;
  const url = new URL(session.url + path);
  for (const [name, values] of Object.entries(options.query ?? {})) {
    for (const value of [values ?? []].flat()) if (value !== "") url.searchParams.append(name, `${value}`);
  }
  for (let tries = session.tokenSource.renewable ? 2 : 1, repeats = 0; ; ) {
    let token: string | undefined;
    let isAnswered = false;
    try {
      token = await abortable(session.tokenSource.get(), options.signal);
      const [response, text] = await exchange(session, url.href, options, token);
      const body = (response.ok && options.raw ? text : parse(text)) as Record<string, unknown> | undefined;
      const fits = options.expect ? body?.[options.expect] : !text || body !== undefined;
      if (response.ok && fits && !response.headers.get("content-type")?.includes("html")) {
        session.status.reportState("online");
        return body as Result;
      }
      const problem = body as Problem | undefined;
      const header = response.headers.get("retry-after") as string;
      const now = Date.parse(response.headers.get("date") as string);
      const retryAfter = Number(header) * 1000 || Date.parse(header) - now || undefined;
      if (!problem?.detail || typeof problem.retryable !== "boolean") {
        // It comes from a proxy or a captive portal, and says nothing about the request.
        throw new TidelogError(
          "unavailable",
          `The answer (HTTP ${response.status}) is not from Tidelog: check the url and any proxy`,
          { details: { status: response.status, retryAfter } },
        );
      }
      if (response.status === 403 && "subject" in problem) {
        session.subject.checkAnswer(problem.subject as string, true);
        // It has now learnt whose the token is, and can say so.
        if (!repeats++) continue;
      }
      isAnswered = true;
      throw fromProblem(retryAfter ? { retryAfter, ...problem } : problem);
    } catch (failure) {
      let error = failure as TidelogError;
      checkSignal(session.signal);
      if (isTokenFault(error) || error.code === "forbidden") {
        session.tokenSource.drop(token);
        if (--tries) continue;
        if (!session.tokenSource.renewable)
          error = new TidelogError(error.code, error.message, { ...error, retryable: false });
        session.status.reportState("denied", error);
      } else if (isAnswered) session.status.reportState("online");
      else if (!(options.signal?.aborted || network.aborted)) session.status.reportState("offline", error);
      throw error;
    }
  }
}

/** A request whose answer is given as it came. */
export function requestText(session: Session, path: string, options: HttpOptions = {}): Promise<string> {
  return request(session, path, { ...options, raw: true });
}
