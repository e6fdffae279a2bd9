import { build } from "esbuild";

/** Opens a blank page in which the exports of the module `source` are the global `name`. */
export async function pageWith(browser, name, source) {
  const stdin = { contents: source, resolveDir: `${import.meta.dirname}/../..` };
  const options = { stdin, bundle: true, minify: true, target: "es2022", globalName: name, write: false };
  const { outputFiles } = await build(options);
  const page = await browser.newPage();
  await page.evaluate(`${outputFiles[0].text};globalThis.${name} = ${name}; undefined`);
  return page;
}
