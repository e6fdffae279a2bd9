// Regular expressions for `pattern`. The built-in engine backtracks and cannot be interrupted, so one string could hold
// a topic for hours. This one follows all ways through the expression at once, and reports its steps. RE2
// and its ports have no lookaround, which the patterns of Zod's `email` and `hostname` need.

import { messageOf, quote } from "../../../src/protocol/errors.ts";
import { withUnicodeSyntax } from "./dialect.ts";
import { MAX_PATTERN_STATES } from "./limits.ts";

/** Is told of work that has been done, and throws to end it. */
export type Spend = (steps: number) => void;

interface Search {
  text: string;
  spend: Spend;
}

/** It takes a character, or holds at a place, or only forks. The one with no `next` is the match. */
interface State {
  next: State[];
  takes?(point: number): boolean;
  holds?(search: Search, at: number): boolean;
  /** The round in which it was last reached. */
  round: number;
}

/** Makes the states of a part of an expression, which lead to `next`. */
type Piece = (next: State, backward: boolean) => State;

/** One token of an expression that is valid with the flag `u`. */
const TOKEN =
  /\[(?:\\.|[^\]\\])*\]|\\(?:[pPu]\{[^}]*\}|u[dD][89abAB]\w\w\\u[dD][c-fC-F]\w\w|u\w{4}|x\w\w|c\w|.)|\((?:\?(?:<?[=!]|<[^>]*>|[^:]*:))?|(?:[*+?]|\{[^}]*\})\??|./gsu;
const SHORTHANDS: Record<string, string> = { "*": "{0,}", "+": "{1,}", "?": "{0,1}" };

let rounds = 0;

/** The character after `at`, or the one before it. */
function pointAt(text: string, at: number, backward: boolean): number | undefined {
  if (!backward) return text.codePointAt(at);
  const pair = text.codePointAt(at - 2) ?? 0;
  return pair > 0xffff ? pair : text.codePointAt(at - 1);
}

function reachesMatch(start: State, search: Search, from: number, backward: boolean): boolean {
  const pending = [start];
  for (let at = from; pending.length > 0; ) {
    const round = ++rounds;
    const point = pointAt(search.text, at, backward);
    const moved: State[] = [];
    let steps = 0;
    for (let state = pending.pop(); state; state = pending.pop()) {
      steps++;
      if (state.round === round) continue;
      state.round = round;
      if (state.next.length === 0) {
        search.spend(steps);
        return true;
      }
      if (state.takes) {
        if (point !== undefined && state.takes(point)) moved.push(...state.next);
      } else if (!state.holds || state.holds(search, at)) pending.push(...state.next);
    }
    search.spend(steps);
    pending.push(...moved);
    at += (backward ? -1 : 1) * ((point ?? 0) > 0xffff ? 2 : 1);
  }
  return false;
}

/** Which characters a token such as `[a-z]` or `\p{L}` takes. For one character the built-in engine is safe. */
function takerOf(token: string): (point: number) => boolean {
  const native = new RegExp(token, "u");
  const ascii: boolean[] = [];
  return (point) => {
    if (point > 127) return native.test(String.fromCodePoint(point));
    ascii[point] ??= native.test(String.fromCharCode(point));
    return ascii[point];
  };
}

export class Expression {
  /** How many states it has. */
  size = 0;
  readonly #source: string;
  /** Those that are still to be read, the next one last. */
  readonly #tokens: string[];
  readonly #start: State;

  /** Throws if `source` is not an expression, has a back-reference or modifiers, or is too large. */
  constructor(source: string) {
    this.#source = source;
    try {
      this.#tokens = Array.from(withUnicodeSyntax(source).match(TOKEN) ?? []).reverse();
    } catch (error) {
      this.#refuse(`is not a regular expression (${messageOf(error).split(": ").at(-1)})`);
    }
    const whole = this.#choice()(this.#state([]), false);
    this.#start = this.#state([whole]);
    // A match may begin anywhere.
    this.#start.next.push(this.#state([this.#start], { takes: () => true }));
  }

  test(text: string, spend: Spend): boolean {
    return reachesMatch(this.#start, { text, spend }, 0, false);
  }

  #refuse(why: string): never {
    throw new Error(`the pattern ${quote(this.#source)} ${why}`);
  }

  #state(next: State[], { takes, holds }: Partial<State> = {}): State {
    if (++this.size > MAX_PATTERN_STATES) this.#refuse("repeats too often: use maxLength for a long bound");
    return { next, takes, holds, round: 0 };
  }

  /** Reads to the end of the group, or of the expression. */
  #choice(): Piece {
    const cases: Piece[][] = [[]];
    for (let token = this.#tokens.pop(); token !== undefined && token !== ")"; token = this.#tokens.pop()) {
      const pieces = cases.at(-1) as Piece[];
      if (token === "|") cases.push([]);
      else pieces.push(/^[*+?{]/.test(token) ? this.#repeat(pieces.pop() as Piece, token) : this.#piece(token));
    }
    return (next, backward) => {
      const chain = (pieces: Piece[]): State =>
        (backward ? pieces : pieces.toReversed()).reduce((after, piece) => piece(after, backward), next);
      return this.#state(cases.map(chain));
    };
  }

  #repeat(piece: Piece, token: string): Piece {
    const [, least, most = least] = /(\d+)(?:,(\d*))?/.exec(SHORTHANDS[token.charAt(0)] ?? token) as string[];
    return (next, backward) => {
      let first = next;
      if (most === "") {
        first = this.#state([next]);
        first.next.push(piece(first, backward));
      }
      for (let count = Number(most); count > Number(least); count--) {
        first = this.#state([next, piece(first, backward)]);
      }
      for (let count = Number(least); count > 0; count--) first = piece(first, backward);
      return first;
    };
  }

  #piece(token: string): Piece {
    if (/^\\[1-9k]/.test(token)) this.#refuse("has a back-reference, which cannot be checked in bounded time");
    if (/^\(\?[^<:=!]/.test(token)) this.#refuse("has modifiers, which JSON Schema does not know");
    if (/^\(\?<?[=!]$/.test(token)) {
      const behind = token.includes("<");
      const inner = this.#choice()(this.#state([]), behind);
      const holds = (search: Search, at: number): boolean =>
        reachesMatch(inner, search, at, behind) === token.endsWith("=");
      return (next) => this.#state([next], { holds });
    }
    if (token.startsWith("(")) return this.#choice();
    if (/^(\^|\$|\\[bB])$/.test(token)) {
      const native = new RegExp(token, "y");
      const holds = ({ text }: Search, at: number): boolean => {
        native.lastIndex = at;
        return native.test(text);
      };
      return (next) => this.#state([next], { holds });
    }
    const takes = takerOf(token);
    return (next) => this.#state([next], { takes });
  }
}
