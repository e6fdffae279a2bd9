/** Waits for a condition, in Node or in a page, whatever is done to the wall clock. */
export async function until(check) {
  for (const end = performance.now() + 20_000; !(await check()); await new Promise((wake) => setTimeout(wake, 10))) {
    if (performance.now() > end) throw new Error(`Still not so: ${check}`);
  }
}
