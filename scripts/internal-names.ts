import { globSync } from "node:fs";
import { readFile, writeFile } from "node:fs/promises";
import { type TransformOptions, transform } from "esbuild";

/**
 * Members by which the client's parts reach each other. A page's minifier cannot know that they are private, so the
 * build shortens them. A name that is public, stored, sent, posted to another tab or known to the platform must not be
 * here; `test/release/internal-names.test.ts` looks for those.
 */
export const INTERNAL_NAMES: readonly string[] = `
  session clock network patience tokenSource reportState turnover reportProgress row refusals watchers whileTrue
  renewable holders silenceMs awake storing awaitsLog chosenId listens hasTabs isOpaque isKnown isHeard checkAnswer
  checkToken checkpoint openSockets pingMs idleMs announce blame called correct cross degrade drained expect hear
  asked hold lead life pin resend review saved tell through unsure timedOut declined conclude amend letGo unrefreshed
  currentToken addBatch agreeWith moveOffset replayBatches likelyNext deliverer
`
  .trim()
  .split(/\s+/);

/** Without the letters that are members already, such as the units of a duration. */
const LETTERS = "etnroiaclufpgvwbjkqzxyABCDEFGHIJKLMNOPQRSTUVWXYZ_$";

/** For esbuild. The table is fixed, so that the library's modules and the bundles agree. */
export const SHORTEN: Pick<TransformOptions, "mangleProps" | "mangleCache"> = {
  mangleProps: new RegExp(`^(${INTERNAL_NAMES.join("|")})$`),
  mangleCache: Object.fromEntries(
    INTERNAL_NAMES.map((name, at) => [name, LETTERS[at] ?? `_${LETTERS[at - LETTERS.length]}`]),
  ),
};

/** Shortens them in the compiled modules below `folder`. One that has none keeps its comments and layout. */
export async function shortenModules(folder: string): Promise<void> {
  const shorten = async (file: string): Promise<void> => {
    const text = await readFile(file, "utf8");
    const [plain, short] = await Promise.all([transform(text), transform(text, SHORTEN)]);
    if (short.code !== plain.code) await writeFile(file, short.code);
  };
  await Promise.all(globSync(`${folder}/**/*.js`).map(shorten));
}
