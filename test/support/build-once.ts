export { buildBundles as setup } from "../../scripts/bundles.ts";
