export type { SearchOrder, SearchPage } from "../protocol/search.ts";
export type { FieldPath, FieldValue } from "./fields.ts";
export { type Search, type SearchPageOptions, search } from "./search.ts";
