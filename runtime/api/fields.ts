type FieldsOf<T, Value> = { [Name in keyof T]-?: T[Name] extends Value ? Name : never }[keyof T] & (string | number);

/** The fields of a record, or the places of a tuple, that `sum` can add. */
export type NumberField<T> = T extends readonly unknown[] ? number : FieldsOf<T, number | bigint>;

/** Those that `min` and `max` can compare. */
export type OrderedField<T> = T extends readonly unknown[]
  ? number
  : FieldsOf<T, number | bigint | string | boolean | Date>;

export interface TieOptions {
  /** Whether the first of equal records wins. True by default. */
  first?: boolean;
}
