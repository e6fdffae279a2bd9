// Loaded before an example in Node, which does not read `paths` as esbuild and wrangler do.

import { registerHooks } from "node:module";
import config from "../../examples/tsconfig.json" with { type: "json" };

const examples = new URL("../../examples/", import.meta.url);

registerHooks({
  resolve(specifier, context, next) {
    const source = config.compilerOptions.paths[specifier]?.[0];
    return next(source ? new URL(source, examples).href : specifier, context);
  },
});
