import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { type FileHandle, open } from "node:fs/promises";
import type { BackupInfo } from "../../protocol/backup.ts";
import { quote, TidelogError } from "../../protocol/errors.ts";
import { statInput } from "./input.ts";
import { MAX_BACKUP_LINE_BYTES, READ_BYTES } from "./limits.ts";

// A backup file is NDJSON: a first line with the format's version, then records. Each record has the SHA-256 of the
// checksum before it and its own content, so the last vouches for the file, and one that was cut can still be resumed.

const VERSION = 1;
const FIRST_LINE = `{"tidelog":"backup","version":${VERSION}}`;
const RECORD = /^\{"sha256":"([0-9a-f]{64})","(backup|page|end)":/;
const NEWLINE = 10;

type Kind = "backup" | "page" | "end";

function checksum(before: string, kind: Kind, content: Buffer): string {
  return createHash("sha256").update(`${before}${kind}`).update(content).digest("hex");
}

/** The lines that end with a line break. It returns whether there is more after the last. */
async function* linesOf(path: string, signal: AbortSignal): AsyncGenerator<Buffer, boolean> {
  let pieces: Buffer[] = [];
  for await (const chunk of createReadStream(path, { highWaterMark: READ_BYTES, signal }) as AsyncIterable<Buffer>) {
    let from = 0;
    for (let end = chunk.indexOf(NEWLINE); end >= 0; end = chunk.indexOf(NEWLINE, from)) {
      yield Buffer.concat([...pieces, chunk.subarray(from, end)]);
      [pieces, from] = [[], end + 1];
    }
    if (from < chunk.length) pieces.push(chunk.subarray(from));
    if (pieces.length * READ_BYTES > MAX_BACKUP_LINE_BYTES) break;
  }
  return pieces.length > 0;
}

/** One reading of a backup file. It gives nothing that its checksum has not vouched for. */
export class BackupReader {
  readonly path: string;
  info: BackupInfo | undefined;
  pages = 0;
  /** The bytes of the lines that have been read, and the last one's checksum. */
  bytes = 0;
  checksum = "";
  isWhole = false;
  #size = 0;

  constructor(path: string) {
    this.path = path;
  }

  get percent(): string {
    return `${Math.floor((100 * this.bytes) / (this.#size || 1))}%`;
  }

  /** Each page's JSON, up to the end or to where the file was cut. */
  async *read(signal: AbortSignal): AsyncGenerator<Buffer> {
    this.#size = (await statInput(this.path)).size;
    const lines = linesOf(this.path, signal);
    try {
      for (let number = 1; ; number++) {
        const { done, value: line } = await lines.next();
        if (this.isWhole && line) throw this.#damaged("goes on after its end");
        if (done) return;
        const page = number === 1 ? this.#checkVersion(line) : this.#take(line, number);
        this.bytes += line.length + 1;
        if (page) yield page;
      }
    } finally {
      await lines.return(false);
    }
  }

  /** Refuses a file that has been read and did not end as a backup does. */
  requireWhole(): BackupInfo {
    if (this.isWhole && this.info) return this.info;
    throw this.#damaged(this.bytes === 0 ? "is not a backup, or was cut short" : "was cut short");
  }

  #checkVersion(line: Buffer): undefined {
    const text = line.toString("utf8", 0, 100);
    if (text === FIRST_LINE) return;
    if (text.startsWith('{"tidelog":"export"')) throw this.#damaged('is an export, not a backup: use "tidelog import"');
    const version = Number(/^\{"tidelog":"backup","version":(\d+)/.exec(text)?.[1]);
    if (!(version > VERSION)) throw this.#damaged("is not a backup, or has been altered");
    const message = `${quote(this.path)} has format ${version}, and this release reads up to ${VERSION}: update tidelog`;
    throw new TidelogError("newer_format", message);
  }

  #take(line: Buffer, number: number): Buffer | undefined {
    const [start = "", stated, kind] = RECORD.exec(line.toString("latin1", 0, 100)) ?? [];
    const content = line.subarray(start.length, -1);
    if (line.at(-1) !== "}".charCodeAt(0) || stated !== checksum(this.checksum, kind as Kind, content)) {
      throw this.#damaged(`has been altered or damaged: line ${number} does not match its checksum`);
    }
    this.checksum = stated;
    if (kind === "backup") this.info = JSON.parse(`${content}`);
    this.isWhole = kind === "end";
    if (kind !== "page") return undefined;
    this.pages++;
    return content;
  }

  #damaged(how: string): TidelogError {
    return new TidelogError("invalid_event", `${quote(this.path)} ${how}`);
  }
}

export class BackupWriter {
  pages: number;
  bytes: number;
  readonly #file: FileHandle;
  #checksum: string;

  private constructor(file: FileHandle, before?: BackupReader) {
    this.#file = file;
    this.pages = before?.pages ?? 0;
    this.bytes = before?.bytes ?? 0;
    this.#checksum = before?.checksum ?? "";
  }

  /** Only its owner may read it: it has all that the topic has. */
  static async create(path: string, info: BackupInfo): Promise<BackupWriter> {
    const writer = new BackupWriter(await open(path, "w", 0o600));
    await writer.#write(Buffer.from(`${FIRST_LINE}\n`));
    await writer.#record("backup", JSON.stringify(info));
    return writer;
  }

  /** Goes on after the last whole line that `before` has read. */
  static async resume(before: BackupReader): Promise<BackupWriter> {
    const file = await open(before.path, "a");
    await file.truncate(before.bytes);
    return new BackupWriter(file, before);
  }

  async add(page: string): Promise<void> {
    await this.#record("page", page);
    this.pages++;
  }

  async end(): Promise<void> {
    await this.#record("end", JSON.stringify({ pages: this.pages }));
    await this.#file.sync();
  }

  close(): Promise<void> {
    return this.#file.close();
  }

  #record(kind: Kind, content: string): Promise<void> {
    const bytes = Buffer.from(content);
    this.#checksum = checksum(this.#checksum, kind, bytes);
    return this.#write(Buffer.from(`{"sha256":"${this.#checksum}","${kind}":`), bytes, Buffer.from("}\n"));
  }

  async #write(...pieces: Buffer[]): Promise<void> {
    const line = Buffer.concat(pieces);
    await this.#file.appendFile(line);
    this.bytes += line.length;
  }
}
