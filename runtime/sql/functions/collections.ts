import { dataError, invalid, suggest } from '../errors.ts';
import { cast } from '../expressions/cast.ts';
import { type Expression, type Implementation, inline, nullAware, special, strict } from '../expressions/expression.ts';
import { commonType } from '../types/coercion.ts';
import {
  arrayOf,
  BOOLEAN,
  INT,
  isInteger,
  isMapLike,
  isPrimitive,
  isString,
  mapOf,
  rowOf,
  STRING,
  type Type,
  typeName,
  type Value,
  withNulls,
} from '../types/types.ts';
import { compareValues, identityOf } from '../values/compare.ts';
import { type CallSite, form, type Functions, simple, unify, withNullArguments } from './registry.ts';

const elementOf = (type: Type) => withNulls(type.children[0] ?? type);
const indexIn = (array: Value[], item: Value) => array.findIndex((each) => compareValues(each, item) === 0);
const distinct = (array: Value[]) => [...new Map(array.map((item) => [identityOf(item), item])).values()];

/** A later entry replaces an earlier one with an equal key. */
function mapFrom(entries: Value[][]): Map<Value, Value> {
  return new Map([...new Map(entries.map((entry) => [identityOf(entry[0]), entry as [Value, Value]])).values()]);
}

export function row(args: readonly Expression[]): Expression {
  const type = rowOf(args.map((arg, index) => ({ name: `EXPR$${index}`, type: arg.type })));
  return special('ROW', args, withNulls(type, false), (values) => `[${values.join()}]`);
}

export function fieldAt(value: Expression, index: number): Expression {
  return inline(`FIELD ${index}`, [value], value.type.children[index], ([fields]) => `${fields}[${index}]`);
}

export function fieldOf(value: Expression, name: string, at: CallSite['at']): Expression {
  const { names } = value.type;
  if (!names) throw invalid(`A value of type ${typeName(value.type)} has no field '${name}'.`, at);
  if (!names.includes(name)) throw invalid(`The row has no field '${name}'.${suggest(name, names, 'fields')}`, at);
  return fieldAt(value, names.indexOf(name));
}

function item([collection, key]: Expression[], site: CallSite): Expression | undefined {
  const { kind, children } = collection.type;
  if (kind === 'ARRAY' && isInteger(key.type)) {
    if (key.kind === 'literal' && key.value < 1) throw invalid('The first element of an array is at index 1.', site.at);
    return strict('ITEM', [collection, key], children[0], (array, index) => array[Number(index) - 1] ?? null);
  }
  if (kind === 'ROW' && key.kind === 'literal' && isString(key.type)) return fieldOf(collection, key.value, site.at);
  if (!isMapLike(collection.type) || !commonType([key.type, children[0]])) return undefined;
  const probe = isString(key.type) ? key : cast(key, children[0], site.zone);
  const find: Implementation = isPrimitive(probe.type)
    ? (map, wanted) => map.get(wanted) ?? null
    : (map, wanted) => [...map].find(([each]) => compareValues(each, wanted) === 0)?.[1] ?? null;
  return strict('ITEM', [collection, probe], children[1], find);
}

/** A function of an array and a value like its elements. It is NULL if the array is. */
const withElement = (returns: Type | undefined, run: (array: Value[], value: Value) => Value) =>
  form('array any', ([array, value], { name, zone }) => {
    const element = commonType([elementOf(array.type), value.type]);
    if (!element) return undefined;
    const args = [cast(array, arrayOf(element), zone), cast(value, element, zone)];
    return nullAware(name, args, returns ?? arrayOf(element), (items, given) => items && run(items, given));
  });

const ofAlike = (parameters: string, run: Implementation) =>
  form(parameters, (args, site) => {
    const all = unify(args, site);
    return strict(site.name, all, all[0].type, run);
  });

/** The distinct items that are in `others`, or those that are not. */
function matched(items: Value[], others: Value[], keep: boolean): Value[] {
  const known = new Set(others.map(identityOf));
  return distinct(items).filter((each) => known.has(identityOf(each)) === keep);
}

function slice(array: Value[], start: number, end = array.length): Value[] {
  const position = (index: number) => Math.max(1, index < 0 ? index + array.length + 1 : index);
  return array.slice(position(start) - 1, position(end));
}

function sort(array: Value[], ascending = true, nullsFirst = ascending): Value[] {
  const present = array.filter((each) => each !== null).sort((a, b) => compareValues(a, b) * (ascending ? 1 : -1));
  const nulls = array.filter((each) => each === null);
  return nullsFirst ? nulls.concat(present) : present.concat(nulls);
}

const itself = (type: Type) => type;

export const COLLECTIONS: Functions = {
  ROW: form('any any*', row),
  ARRAY: form('any any*', (args, site) => {
    const all = unify(args, site);
    const element = withNulls(all[0].type, !all.every((each) => each.type.notNull));
    return special('ARRAY', all, withNulls(arrayOf(element), false), (values) => `[${values.join()}]`);
  }),
  MAP: form('any any any*', (args, site) => {
    if (args.length % 2 === 1) throw invalid('MAP takes keys and values in pairs.', site.at);
    const [keys, values] = [0, 1].map((side) =>
      unify(
        args.filter((_, index) => index % 2 === side),
        site,
      ),
    );
    return nullAware('MAP', [...keys, ...values], withNulls(mapOf(keys[0].type, values[0].type), false), (...all) =>
      mapFrom(keys.map((_, index) => [all[index], all[keys.length + index]])),
    );
  }),
  ITEM: form('any any', item),
  CARDINALITY: [simple('array', INT, (array) => array.length), simple('map', INT, (map) => map.size)],
  ELEMENT: simple('array', elementOf, (array) => {
    if (array.length > 1) throw dataError(`ELEMENT was given an array of ${array.length} elements.`);
    return array[0] ?? null;
  }),
  ARRAY_APPEND: withElement(undefined, (array, value) => [...array, value]),
  ARRAY_PREPEND: withElement(undefined, (array, value) => [value, ...array]),
  ARRAY_REMOVE: withElement(undefined, (array, value) => array.filter((each) => compareValues(each, value) !== 0)),
  ARRAY_CONTAINS: withElement(BOOLEAN, (array, value) => indexIn(array, value) >= 0),
  ARRAY_POSITION: withElement(INT, (array, value) => (value === null ? null : indexIn(array, value) + 1)),
  ARRAY_DISTINCT: simple('array', itself, distinct),
  ARRAY_REVERSE: simple('array', itself, (array) => array.toReversed()),
  ARRAY_SLICE: simple('array int int?', itself, slice),
  ARRAY_SORT: simple('array boolean? boolean?', itself, sort),
  ARRAY_MIN: simple('array', elementOf, (array) => sort(array, true, false)[0] ?? null),
  ARRAY_MAX: simple('array', elementOf, (array) => sort(array, false, false)[0] ?? null),
  ARRAY_CONCAT: ofAlike('array array*', (...arrays) => arrays.flat()),
  ARRAY_UNION: ofAlike('array array', (a, b) => distinct([...a, ...b])),
  ARRAY_EXCEPT: ofAlike('array array', (a, b) => matched(a, b, false)),
  ARRAY_INTERSECT: ofAlike('array array', (a, b) => matched(a, b, true)),
  ARRAY_JOIN: form('array string string?', (args, { name }) => {
    if (!isString(elementOf(args[0].type))) return undefined;
    return strict(name, args, STRING, (array: Value[], separator, standIn) =>
      array.flatMap((each) => each ?? standIn ?? []).join(separator),
    );
  }),
  MAP_KEYS: simple(
    'map',
    (type) => arrayOf(elementOf(type)),
    (map) => [...map.keys()],
  ),
  MAP_VALUES: simple(
    'map',
    (type) => arrayOf(type.children[1] ?? type),
    (map) => [...map.values()],
  ),
  MAP_ENTRIES: simple(
    'map',
    ({ children }) => arrayOf(rowOf(children.map((type, index) => ({ name: index ? 'value' : 'key', type })))),
    (map) => [...map],
  ),
  MAP_UNION: ofAlike('map map*', (...maps) => mapFrom(maps.flatMap((map) => [...map]))),
  MAP_FROM_ARRAYS: withNullArguments(
    'array array',
    (keys, values) => mapOf(elementOf(keys), elementOf(values)),
    (keys, values) => {
      if (keys === null || values === null) return null;
      if (keys.length !== values.length)
        throw dataError(`MAP_FROM_ARRAYS has ${keys.length} keys, but ${values.length} values.`);
      return mapFrom(keys.map((key: Value, index: number) => [key, values[index]]));
    },
  ),
};
