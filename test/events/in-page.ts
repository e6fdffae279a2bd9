import { build } from "esbuild";

/** Opens a page, blank unless there is a `url`, in which the exports of the module `source` are the global `name`. */
export async function pageWith(browser, name, source, url = undefined) {
  const stdin = { contents: source, resolveDir: `${import.meta.dirname}/../..` };
  const options = { stdin, bundle: true, minify: true, target: "es2022", globalName: name, write: false };
  const { outputFiles } = await build(options);
  const page = await browser.newPage();
  if (url) await page.goto(url);
  await page.evaluate(`${outputFiles[0].text};globalThis.${name} = ${name}; undefined`);
  return page;
}
