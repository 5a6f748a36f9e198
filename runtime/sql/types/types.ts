// SQL types, and how their values are held inside a job. State stores these forms, so they never change.
//
//   BIGINT     a number while it is a safe integer, else a bigint
//   DECIMAL    its unscaled value, held like a BIGINT
//   DATE       days since 1970; TIME is milliseconds of the day
//   TIMESTAMP  epoch milliseconds, with microseconds as a fraction; without a zone, as if in UTC
//   INTERVAL   months, or milliseconds
//   ROW        an array; MAP is a Map, and MULTISET a Map to counts
import { invalid, suggest, unsupported } from '../errors.ts';
import type { TypeNode } from '../syntax/ast.ts';

export type Kind =
  | 'NULL'
  | 'SYMBOL'
  | 'BOOLEAN'
  | 'TINYINT'
  | 'SMALLINT'
  | 'INT'
  | 'BIGINT'
  | 'FLOAT'
  | 'DOUBLE'
  | 'DECIMAL'
  | 'CHAR'
  | 'VARCHAR'
  | 'BINARY'
  | 'VARBINARY'
  | 'DATE'
  | 'TIME'
  | 'TIMESTAMP'
  | 'TIMESTAMP_LTZ'
  | 'INTERVAL MONTH'
  | 'INTERVAL SECOND'
  | 'ARRAY'
  | 'MULTISET'
  | 'MAP'
  | 'ROW';

/** The type checker has vouched for a value by the time that code runs on it. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type Value = any;

export interface Field {
  name: string;
  type: Type;
}

export interface Type {
  readonly kind: Kind;
  /** A length or a precision. */
  readonly size: number;
  readonly scale: number;
  /** The element of a collection, the key and value of a map, or the fields of a row. */
  readonly children: readonly Type[];
  readonly names?: readonly string[];
  readonly notNull?: boolean;
}

export const MAX_LENGTH = 2 ** 31 - 1;
export const MAX_PRECISION = 38;

export const sized = (kind: Kind, size = 0, scale = 0): Type => ({ kind, size, scale, children: [] });
export const decimal = (precision: number, scale: number): Type => sized('DECIMAL', precision, scale);
export const arrayOf = (element: Type): Type => ({ ...sized('ARRAY'), children: [element] });
export const multisetOf = (element: Type): Type => ({ ...sized('MULTISET'), children: [element, INT] });
export const mapOf = (key: Type, value: Type): Type => ({ ...sized('MAP'), children: [key, value] });
export const rowOf = (fields: readonly Field[]): Type => ({
  ...sized('ROW'),
  children: fields.map((field) => field.type),
  names: fields.map((field) => field.name),
});
export const fieldsOf = (row: Type): Field[] => row.children.map((type, index) => ({ name: row.names![index], type }));
export const withNulls = (type: Type, nullable = true): Type =>
  !type.notNull === nullable ? type : { ...type, notNull: !nullable };

export const NULL = sized('NULL');
export const SYMBOL = sized('SYMBOL');
export const BOOLEAN = sized('BOOLEAN');
export const TINYINT = sized('TINYINT', 3);
export const SMALLINT = sized('SMALLINT', 5);
export const INT = sized('INT', 10);
export const BIGINT = sized('BIGINT', 19);
export const FLOAT = sized('FLOAT');
export const DOUBLE = sized('DOUBLE');
export const STRING = sized('VARCHAR', MAX_LENGTH);
export const BYTES = sized('VARBINARY', MAX_LENGTH);
export const DATE = sized('DATE');
export const TIME = sized('TIME');
export const TIMESTAMP = sized('TIMESTAMP', 3);
export const TIMESTAMP_LTZ = sized('TIMESTAMP_LTZ', 3);
export const MONTHS = sized('INTERVAL MONTH');
export const MILLIS = sized('INTERVAL SECOND');

const among =
  (...kinds: Kind[]) =>
  (type: Type): boolean =>
    kinds.includes(type.kind);

export const isInteger = among('TINYINT', 'SMALLINT', 'INT', 'BIGINT');
export const isExact = among('TINYINT', 'SMALLINT', 'INT', 'BIGINT', 'DECIMAL');
export const isFloating = among('FLOAT', 'DOUBLE');
export const isNumeric = (type: Type): boolean => isExact(type) || isFloating(type);
export const isString = among('CHAR', 'VARCHAR');
export const isBinary = among('BINARY', 'VARBINARY');
export const isTimestamp = among('TIMESTAMP', 'TIMESTAMP_LTZ');
export const isTemporal = among('DATE', 'TIME', 'TIMESTAMP', 'TIMESTAMP_LTZ');
export const isInterval = among('INTERVAL MONTH', 'INTERVAL SECOND');
export const isMapLike = among('MAP', 'MULTISET');
/** Whether JavaScript's own `===` and `<` compare its values. */
export const isPrimitive = (type: Type): boolean => type.children.length === 0 && !isBinary(type);

/** As Flink prints it, without nullability. */
export function typeName(type: Type): string {
  const { kind, size, scale, children } = type;
  if (size === MAX_LENGTH && kind.startsWith('VAR')) return kind === 'VARCHAR' ? 'STRING' : 'BYTES';
  if (kind === 'DECIMAL') return `DECIMAL(${size}, ${scale})`;
  if (isString(type) || isBinary(type) || isTimestamp(type) || kind === 'TIME') return `${kind}(${size})`;
  if (kind === 'MULTISET') return `MULTISET<${typeName(children[0])}>`;
  const label = (index: number) => (type.names ? `\`${type.names[index].replaceAll('`', '``')}\` ` : '');
  return children.length === 0 ? kind : `${kind}<${children.map((each, i) => label(i) + typeName(each)).join(', ')}>`;
}

const NAMED: Record<string, Type> = {
  BOOLEAN,
  TINYINT,
  SMALLINT,
  INT,
  INTEGER: INT,
  BIGINT,
  FLOAT,
  REAL: FLOAT,
  DOUBLE,
  STRING,
  BYTES,
  DATE,
  TIME,
  DECIMAL: decimal(10, 0),
  DEC: decimal(10, 0),
  NUMERIC: decimal(10, 0),
  CHAR: sized('CHAR', 1),
  CHARACTER: sized('CHAR', 1),
  VARCHAR: STRING,
  BINARY: sized('BINARY', 1),
  VARBINARY: BYTES,
  TIMESTAMP: sized('TIMESTAMP', 6),
  TIMESTAMP_LTZ: sized('TIMESTAMP_LTZ', 6),
};

function scalarType({ name, sizes, at }: TypeNode): Type {
  if (name.startsWith('INTERVAL')) return /YEAR|QUARTER|MONTH/.test(name) ? MONTHS : MILLIS;
  if (/^(RAW|VARIANT|STRUCTURED|BITMAP)$/.test(name)) throw unsupported(`The type ${name}`, at);
  const base = NAMED[name];
  if (!base) throw invalid(`There is no type '${name}'.${suggest(name, Object.keys(NAMED), 'types')}`, at);
  if (sizes.length === 0) return base;
  const [size, scale = 0] = sizes;
  const hasLength = (isString(base) || isBinary(base)) && name !== 'STRING' && name !== 'BYTES';
  const hasFraction = isTemporal(base) && base !== DATE;
  if (sizes.length > (base.kind === 'DECIMAL' ? 2 : hasLength || hasFraction ? 1 : 0)) {
    throw invalid(`${name} does not take these sizes.`, at);
  }
  const [least, most] = hasLength ? [1, MAX_LENGTH] : hasFraction ? [0, 9] : [1, MAX_PRECISION];
  if (size < least || size > most) throw invalid(`The size of ${name} must be from ${least} to ${most}.`, at);
  if (scale > size) throw invalid(`The scale of ${name} cannot be above its precision.`, at);
  return sized(base.kind, base.kind === 'TIME' ? Math.min(size, 3) : size, scale);
}

function nullableType(node: TypeNode): Type {
  if (node.children.length === 0) return scalarType(node);
  const children = node.children.map((child) => resolveType(child.type));
  if (node.name === 'ROW') {
    const names = node.children.map((child) => child.name!);
    if (new Set(names).size < names.length) throw invalid('The fields of a ROW need different names.', node.at);
    return { ...sized('ROW'), children, names };
  }
  const wanted = node.name === 'MAP' ? 2 : 1;
  if (children.length !== wanted)
    throw invalid(`${node.name} takes ${wanted === 2 ? 'two types' : 'one type'}.`, node.at);
  if (node.name === 'MAP') return mapOf(children[0], children[1]);
  return node.name === 'ARRAY' ? arrayOf(children[0]) : multisetOf(children[0]);
}

export function resolveType(node: TypeNode): Type {
  return withNulls(nullableType(node), !node.notNull);
}
