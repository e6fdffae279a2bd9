// Turns text into index terms. FTS5's own tokenizers cannot both match prefixes and split text that has no spaces,
// so it is given finished terms: its `ascii` tokenizer only splits them at spaces. No term can hold its syntax.

import { SIGNIFICANT_CHARS } from "./limits.ts";

/** Accents, Hebrew and Arabic points, soft hyphens and the like. The marks of kana and Indic scripts are letters. */
const IGNORED = /[\u0300-\u036f]|[\u0591-\u05bd]|[\u05c1-\u05c2]|\u0640|[\u064b-\u065f]|(?!\u200b)\p{DI}/gu;
/** Letters that Unicode does not take apart. */
const PLAIN: Record<string, string> = { ς: "σ", ø: "o", ł: "l", đ: "d", ð: "d", ħ: "h", æ: "ae", œ: "oe", ß: "ss" };
const NOT_PLAIN = new RegExp(`[${Object.keys(PLAIN).join("")}]`, "g");

const LETTER = String.raw`[\p{L}\p{N}\p{M}]`;
const SCRIPTS = ["Han", "Hiragana", "Katakana", "Hangul", "Thai", "Lao", "Khmer", "Myanmar"];
const UNSPACED = `[${LETTER}&&[ー${SCRIPTS.map((script) => `\\p{sc=${script}}`).join("")}]]`;
const RUNS = new RegExp(`(${UNSPACED}+)|[${LETTER}--${UNSPACED}]+|\\p{Extended_Pictographic}`, "gv");

/** Starts each term that stands for a whole value. It is not a letter, so no word of a query can match one. */
const MARK = "¬";

/** Text without its case, accents and width. */
export function fold(text: string): string {
  if (/^[ -~]*$/.test(text)) return text.toLowerCase();
  const bare = text.normalize("NFKD").replace(IGNORED, "").toUpperCase().toLowerCase();
  return bare.replace(NOT_PLAIN, (letter) => PLAIN[letter] ?? letter).normalize("NFC");
}

export function significant(text: string): string {
  return text.length > SIGNIFICANT_CHARS ? text.slice(0, SIGNIFICANT_CHARS).toWellFormed() : text;
}

/**
 * The terms of each word. A run with no spaces gives a term at each character: that one and the next. So any part of
 * it is a phrase of pairs, any one character is a prefix, and its last term keeps a phrase from running on.
 */
function wordsOf(text: string): string[][] {
  return Array.from(fold(text).matchAll(RUNS), ([word, run]) =>
    run ? [...run].map((char, at, chars) => char + (chars[at + 1] ?? "")) : [significant(word)],
  );
}

export function textTerms(text: string): string {
  return wordsOf(text).flat().join(" ");
}

/** An FTS5 expression for each different word of a query. A whole word scores twice, once as its own prefix. */
export function queryWords(text: string): string[] {
  const expressions = wordsOf(text).map((terms) =>
    terms.length > 1 ? `"${terms.slice(0, -1).join(" ")}"` : `("${terms[0]}" OR "${terms[0]}"*)`,
  );
  return [...new Set(expressions)];
}

/** The one term for "`name` is exactly `value`". What the tokenizer would split at or change is escaped. */
export function valueTerm(name: "type" | "key" | number, value: string): string {
  const escaped = value.toWellFormed().replace(/[^a-z0-9\u00ad-\uffff]/g, (char) => `§${char.charCodeAt(0)}§`);
  return `${MARK}${name}${MARK}${escaped}`;
}
