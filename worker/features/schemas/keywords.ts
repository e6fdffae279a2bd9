const CONSTRAINT =
  /^(\$ref|type|const|enum|format|pattern|multipleOf|(exclusiveM|m)(in|ax)(imum|Length|Items|Properties|Contains)|(all|any|one)Of|not|if|then|else|items|(prefix|additional|unevaluated|unique)Items|contains|properties|(pattern|additional|unevaluated)Properties|propertyNames|required|dependencies|dependent(Required|Schemas))$/;

/** Whether a keyword says nothing of which values fit. That goes for any that JSON Schema does not know. */
export function isAnnotation(keyword: string): boolean {
  return !CONSTRAINT.test(keyword);
}
