import { createReadStream, type Stats } from "node:fs";
import { stat } from "node:fs/promises";
import { stdin } from "node:process";
import { addAbortSignal } from "node:stream";
import { quote, TidelogError } from "../../protocol/errors.ts";
import { parseJson } from "../../protocol/json.ts";
import { oneLine } from "../../protocol/raw-json.ts";
import { usageError } from "./command.ts";
import { decodeStream } from "./decode.ts";
import { READ_BYTES } from "./limits.ts";
import { type RawRecord, Scanner } from "./scanner.ts";

export const ENCODING = { value: "name", help: "The encoding of input that is neither UTF-8 nor UTF-16" } as const;

/** Checks one value, given on one line and parsed, and gives the line to send for it, if any. */
export type Convert = (text: string, value: unknown) => string | undefined;

export interface InputOptions {
  encoding?: string;
  signal: AbortSignal;
}

/** Refuses a path that a user gave, if there is nothing to read at it. */
export async function statInput(path: string): Promise<Stats> {
  const stats = await stat(path).catch((cause: NodeJS.ErrnoException) => {
    throw cause.code === "ENOENT" ? new TidelogError("not_found", `There is no file ${quote(path)}`) : cause;
  });
  if (stats.isDirectory()) throw usageError(`${quote(path)} is a folder, not a file`);
  return stats;
}

/** A file or standard input, of JSON or NDJSON. */
export class Input {
  readonly name: string;
  /** Whether it can be read twice: once to check it, and once to send it. */
  readonly isFile: boolean;
  readonly #path: string | undefined;
  readonly #options: InputOptions;
  #size: number;
  #read = 0;

  private constructor(path: string | undefined, stats: Stats | undefined, options: InputOptions) {
    this.name = path ?? "standard input";
    this.isFile = stats?.isFile() ?? false;
    this.#path = path;
    this.#options = options;
    this.#size = stats?.size ?? 0;
  }

  /** No path, or `-`, is standard input. */
  static async open(path: string | undefined, options: InputOptions): Promise<Input> {
    if (path === undefined && stdin.isTTY) throw usageError("Name a file, or pipe events in");
    if (path === undefined || path === "-") return new Input(undefined, undefined, options);
    return new Input(path, await statInput(path), options);
  }

  /** How far the reading is, such as `" (40%)"`, if the size is known. */
  get progress(): string {
    return this.isFile ? ` (${Math.floor((100 * this.#read) / this.#size)}%)` : "";
  }

  /** Reads no further than this byte. A file is never read past the size that it had when it was opened. */
  endAt(size: number): void {
    this.#size = size;
  }

  /** The converted values, as many at a time as have arrived. At a bad one it gives those before it, then throws. */
  async *records(convert: Convert): AsyncGenerator<RawRecord[]> {
    const scanner = new Scanner();
    const records: RawRecord[] = [];
    const found = ({ text, line }: RawRecord): void => {
      const value = parseJson(text, "This");
      const converted = convert(oneLine(text), value);
      if (converted !== undefined) records.push({ text: converted, line });
    };
    let isScanning = false;
    try {
      for await (const piece of decodeStream(this.#chunks(), this.#options.encoding)) {
        isScanning = true;
        scanner.push(piece, found);
        isScanning = false;
        yield records.splice(0);
      }
      isScanning = true;
      scanner.end(found);
    } catch (cause) {
      yield records;
      if (!(cause instanceof TidelogError) || cause.code === "invalid_argument") throw cause;
      const line = isScanning ? scanner.startLine : scanner.line;
      throw new TidelogError(cause.code, `${this.name}, line ${line}: ${cause.message}`, { cause, details: { line } });
    }
    yield records;
  }

  async *#chunks(): AsyncGenerator<Buffer> {
    this.#read = 0;
    if (this.isFile && this.#size === 0) return;
    const end = this.isFile ? this.#size - 1 : undefined;
    const stream = this.#path ? createReadStream(this.#path, { highWaterMark: READ_BYTES, end }) : stdin;
    for await (const chunk of addAbortSignal(this.#options.signal, stream)) {
      this.#read += chunk.length;
      yield chunk;
    }
  }
}
