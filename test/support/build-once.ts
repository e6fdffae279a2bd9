export { buildPackage as setup } from "../../scripts/package.ts";
