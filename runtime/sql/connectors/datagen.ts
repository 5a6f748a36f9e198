import { datagen } from '../../connectors/generator/index.ts';
import { invalid } from '../errors.ts';
import { converter } from '../expressions/cast.ts';
import { digest } from '../steps/flow.ts';
import { physicalColumns } from '../table.ts';
import {
  BIGINT,
  isBinary,
  isExact,
  isFloating,
  isInteger,
  isMapLike,
  isString,
  isTimestamp,
  MAX_LENGTH,
  STRING,
  type Type,
  type Value,
} from '../types/types.ts';
import { DAY, floorMod, truncateFraction } from '../values/calendar.ts';
import { add, type Exact, narrow, negate, parseDecimal, subtract, tenTo } from '../values/exact.ts';
import { integerRange } from '../values/external.ts';
import { bytesOf } from '../values/text.ts';
import type { Zone } from '../values/zone.ts';
import { type Connector, fieldName, metadataReaders } from './connector.ts';
import { names, type Options } from './options.ts';

type Random = () => number;
type Make = (index: number, random: Random) => Value;

const FIELD_OPTIONS = names('kind min max max-past length var-len start end null-rate');

/** The parts of a type that have options of their own, by the prefix of those. */
function partsOf(type: Type): [string, Type][] {
  const labels = type.names ?? (type.kind === 'MAP' ? ['key', 'value'] : ['element']);
  return type.children.slice(0, labels.length).map((child, index) => [`${labels[index]}.`, child]);
}

const optionsOf = (prefix: string, type: Type): string[] => [
  ...FIELD_OPTIONS.map((name) => prefix + name),
  ...partsOf(type).flatMap(([label, child]) => optionsOf(prefix + label, child)),
];

function exactOption(options: Options, key: string, scale: number): Exact | undefined {
  const text = options.text(key);
  const value = text === undefined ? undefined : parseDecimal(text.trim(), scale);
  if (text !== undefined && value === undefined) throw options.wrong(key, 'is not a number.');
  return value;
}

function randomExact(type: Type, options: Options): Make {
  const widest = subtract(tenTo(type.size), 1);
  const range = isInteger(type) ? integerRange(type) : { least: BigInt(negate(widest)), most: BigInt(widest) };
  const least = exactOption(options, 'min', type.scale) ?? (isInteger(type) ? narrow(range.least) : 0);
  const most = exactOption(options, 'max', type.scale) ?? narrow(range.most);
  if (least > most || least < range.least || most > range.most)
    throw options.wrong('min', 'and max must be in order and fit the type.');
  const span = add(subtract(most, least), 1);
  if (typeof span === 'number') return (_, random) => add(least, Math.floor(random() * span));
  const bits = (random: Random) => BigInt(Math.floor(random() * 2 ** 48));
  return (_, random) => add(least, narrow(((bits(random) << 96n) | (bits(random) << 48n) | bits(random)) % span));
}

function randomValue(type: Type, options: Options, zone: Zone): Make {
  const lengthOf = (fallback: number) => {
    const [length, varies] = [options.number('length', 1) ?? fallback, options.flag('var-len')];
    return (random: Random) => (varies ? 1 + Math.floor(random() * length) : length);
  };
  if (isExact(type)) return randomExact(type, options);
  if (isFloating(type)) {
    const least = options.number('min', -Infinity, false) ?? 0;
    const most = options.number('max', least, false) ?? (type.kind === 'FLOAT' ? 3.4e38 : Number.MAX_VALUE);
    return (_, random) => (type.kind === 'FLOAT' ? Math.fround : Number)(least + random() * (most - least));
  }
  if (isString(type) || isBinary(type)) {
    const length = lengthOf(type.size === MAX_LENGTH ? 100 : type.size);
    return (_, random) => {
      const size = length(random);
      let text = '';
      while (text.length < size)
        text += Math.floor(random() * 2 ** 48)
          .toString(16)
          .padStart(12, '0');
      return isString(type) ? text.slice(0, size) : bytesOf(text.slice(0, size));
    };
  }
  const children = partsOf(type).map(([label, child]) => maker(child, options.under(label), zone));
  if (type.kind === 'ROW') return (index, random) => children.map((make) => make(index, random));
  if (children.length > 0) {
    const length = lengthOf(3);
    return (index, random) => {
      const items = Array.from({ length: length(random) }, () => children[0](index, random));
      return isMapLike(type) ? new Map(items.map((key) => [key, children[1]?.(index, random) ?? 1])) : items;
    };
  }
  const past = options.duration('max-past') ?? 0;
  const clock = type.kind === 'TIMESTAMP_LTZ' ? Date.now : () => zone.toLocal(Date.now());
  if (isTimestamp(type)) return (_, random) => truncateFraction(clock() - Math.floor(random() * past), type.size);
  if (type.kind === 'DATE') return () => Math.floor(clock() / DAY);
  if (type.kind === 'TIME') return () => truncateFraction(floorMod(clock(), DAY), type.size);
  return type.kind === 'BOOLEAN' ? (_, random) => random() < 0.5 : (_, random) => Math.floor(random() * 10_000);
}

function sequenceOf(options: Options): { start: Exact; count: number } | undefined {
  if (options.oneOf('kind', ['random', 'sequence']) !== 'sequence') return undefined;
  const [start, end] = ['start', 'end'].map((key) => (options.required(key), exactOption(options, key, 0)!));
  if (start > end) throw options.wrong('start', 'is above the end.');
  return { start, count: Math.min(Number(subtract(end, start)) + 1, Number.MAX_SAFE_INTEGER) };
}

function maker(type: Type, options: Options, zone: Zone): Make {
  const sequence = sequenceOf(options);
  if (sequence) {
    const convert =
      isExact(type) || isFloating(type) || isString(type)
        ? converter(BIGINT, isString(type) ? STRING : type, zone)
        : undefined;
    if (!convert) throw options.wrong('kind', 'can be a sequence only for a number or a string.');
    return (index) => convert(add(sequence.start, index));
  }
  const [make, nullRate] = [randomValue(type, options, zone), options.number('null-rate', 0, false)];
  return nullRate ? (index, random) => (random() < nullRate ? null : make(index, random)) : make;
}

export const generator: Connector = {
  options: (_, table) => [
    'rows-per-second',
    'number-of-rows',
    ...physicalColumns(table).flatMap(({ name, type }) => optionsOf(`fields.${name}.`, type)),
  ],
  read(table, options) {
    if (table.columns.some((column) => column.metadata)) metadataReaders(table, {});
    const columns = physicalColumns(table);
    if (columns.length === 0) throw invalid('A datagen table needs a column that is not computed.', table.name.at);
    const own = columns.map((column) => options.under(`fields.${column.name}.`));
    const fields = Object.fromEntries(
      columns.map((column, index) => [fieldName(table, column), maker(column.type, own[index], table.zone)]),
    );
    const count = Math.min(
      options.number('number-of-rows') ?? Infinity,
      ...own.map((each) => sequenceOf(each)?.count ?? Infinity),
    );
    const rate = Math.min(options.number('rows-per-second', 1, false) ?? 10_000, 1e9);
    const seed = parseInt(digest(table.name.text).slice(0, 7), 16);
    const splits = options.number('scan.parallelism', 1);
    return { changes: 'append', source: () => datagen({ fields, count, rate, seed, splits }) };
  },
};
