import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";

const NAMES = ["chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome"];
const USUAL_PLACES = [
  "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
  "/Applications/Chromium.app/Contents/MacOS/Chromium",
  "C:\\Program Files\\Google\\Chrome\\Application\\chrome.exe",
];

/** `CHROME_BIN`, else an installed Chrome or Chromium, else the Linux build that ships in an npm package. */
export async function findChrome() {
  const chosen = process.env.CHROME_BIN;
  if (chosen && !existsSync(chosen)) throw new Error(`CHROME_BIN names ${chosen}, which does not exist`);
  const onPath = (process.env.PATH ?? "").split(delimiter).flatMap((folder) => NAMES.map((name) => join(folder, name)));
  const found = chosen || [...onPath, ...USUAL_PLACES].find(existsSync);
  if (found) return found;
  if (process.platform !== "linux") throw new Error("No Chrome or Chromium found: install one, or set CHROME_BIN");
  // The package unpacks the system libraries that its build needs only when it believes it is on Lambda.
  process.env.AWS_EXECUTION_ENV ??= "AWS_Lambda_nodejs24.x";
  return (await import("@sparticuz/chromium")).default.executablePath();
}

async function launchOptions(options) {
  const args = ["--disable-gpu", "--disable-quic", "--disable-sync", ...(options.args ?? [])];
  return { executablePath: await findChrome(), ...options, args };
}

export async function launchBrowser(options = {}) {
  return chromium.launch(await launchOptions(options));
}

/** A browser whose IndexedDB lives in `folder`, so that it outlasts a restart. */
export async function launchProfile(folder, options = {}) {
  return chromium.launchPersistentContext(folder, await launchOptions(options));
}
