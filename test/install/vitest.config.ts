import { defineConfig } from "vitest/config";

// These run `npm install`, which takes a minute and asks the package registry, so they are not part of `npm test`.
export default defineConfig({
  test: {
    include: ["test/install/*.test.ts"],
    testTimeout: 600_000,
    hookTimeout: 600_000,
    expect: { poll: { timeout: 60_000, interval: 100 } },
    fileParallelism: false,
  },
});
