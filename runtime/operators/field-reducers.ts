// `sum`, `min` and `max` keep the first record and change one field. `minBy` and `maxBy` keep a whole record.
import { JobError } from '../base/errors.ts';
import type { Any } from './operator.ts';

export type FieldOperation = 'sum' | 'min' | 'max' | 'minBy' | 'maxBy';

/** `first` is the record that arrived earlier. It may be changed. */
export function fieldReducer(
  operation: FieldOperation,
  field: PropertyKey,
  firstOnTie = true,
): (first: Any, second: Any) => Any {
  const read = (record: Any): Any => {
    const value = record?.[field];
    const type = typeof value;
    if (type === 'number' || type === 'bigint') return value;
    if (operation !== 'sum' && (type === 'string' || type === 'boolean' || value instanceof Date)) return value;
    const found = value == null ? String(value) : `of the type ${type}`;
    throw new JobError(`${operation} cannot use the field "${String(field)}" of a record, because it is ${found}.`, {
      code: 'InvalidField',
      fix: 'Check the name of the field, and convert or filter such records first.',
    });
  };
  const beats = operation.startsWith('min') ? (a: Any, b: Any) => a < b : (a: Any, b: Any) => a > b;
  if (operation === 'minBy' || operation === 'maxBy') {
    return firstOnTie
      ? (first, second) => (beats(read(second), read(first)) ? second : first)
      : (first, second) => (beats(read(first), read(second)) ? first : second);
  }
  return (first, second) => {
    const held = read(first);
    const value = read(second);
    if (operation === 'sum') first[field] = held + value;
    else if (beats(value, held)) first[field] = value;
    return first;
  };
}
