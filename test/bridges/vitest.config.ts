import { defineConfig } from "vitest/config";
import base from "../../vitest.config.ts";

export default defineConfig({
  test: {
    ...base.test,
    include: ["test/bridges/**/*.test.ts"],
    exclude: [],
    globalSetup: ["test/bridges/support/programs.ts", "test/support/build-once.ts"],
    testTimeout: 180_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 60_000, interval: 50 } },
    env: { KAFKAJS_NO_PARTITIONER_WARNING: "1" },
  },
});
