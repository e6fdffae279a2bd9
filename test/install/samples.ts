import { readFileSync } from "node:fs";

/** The address that the README's samples use. */
export const README_URL = "http://127.0.0.1:8787";

/** The first code block in a language, as a reader would copy it. */
export function sampleOf(page, language) {
  return new RegExp(`^\`\`\`${language}\\n([\\s\\S]*?)^\`\`\``, "m").exec(readFileSync(page, "utf8"))[1];
}
