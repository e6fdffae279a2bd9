import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.{ts,tsx}"],
    // These need database servers or the package registry: `npm run test:bridges` and `npm run test:install`.
    exclude: ["test/bridges/**", "test/install/**"],
    globalSetup: ["test/support/build-once.ts"],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 20_000, interval: 20 } },
    // Most files wait on a server or a browser, so there can be more workers than cores.
    maxWorkers: 3,
  },
});
