type Scalar = string | number | boolean;

/** A list stands for its members. */
type Member<Value> = Value extends readonly (infer Each)[] ? Each : Value;

/** `Depth` ends the walk of a type that holds itself. */
type Paths<Data, Depth extends unknown[]> = Data extends object
  ? Depth["length"] extends 5
    ? string
    : {
        [Name in keyof Data & string]-?: Name | `${Name}.${Paths<Member<Data[Name]>, [...Depth, Name]>}`;
      }[keyof Data & string]
  : never;

type At<Data, Path> = Data extends object
  ? Path extends keyof Data
    ? Member<Data[Path]>
    : Path extends `${infer Name extends keyof Data & string}.${infer Rest}`
      ? At<Member<Data[Name]>, Rest>
      : never
  : never;

/** The paths into `Data`, such as `"customer.name"`. Any path, if its shape is not known. */
export type FieldPath<Data> = unknown extends Data ? string : Paths<Data, []>;

/** What the field at `Path` can be equal to. */
export type FieldValue<Data, Path> = unknown extends Data | At<Data, Path> ? Scalar : Extract<At<Data, Path>, Scalar>;
