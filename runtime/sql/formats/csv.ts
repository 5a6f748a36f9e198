import { csv, type CsvOptions, type Format } from '../../connectors/formats/index.ts';
import { names, type Options } from '../connectors/options.ts';
import { dataError, invalid } from '../errors.ts';
import { compile } from '../expressions/code.ts';
import { type Field, isMapLike, isString, type Type, type Value } from '../types/types.ts';
import { jsonWriter } from '../values/json.ts';
import { type Codec, lazily, textParser } from './codec.ts';

const ESCAPES: Record<string, string> = { t: '\t', n: '\n', r: '\r', '\\': '\\' };

function dialectOf(options: Options, fields: readonly Field[]): CsvOptions {
  const tooDeep = fields.find(
    ({ type }) => isMapLike(type) || type.children.some((child) => child.children.length > 0),
  );
  if (tooDeep)
    throw invalid(
      `CSV cannot hold the column '${tooDeep.name}'.`,
      options.at,
      'It holds plain values, and arrays and rows of them.',
    );
  const delimiter = options
    .text('field-delimiter')
    ?.replace(
      /\\(u[\da-fA-F]{4}|[tnr\\])/g,
      (_, code: string) => ESCAPES[code] ?? String.fromCharCode(parseInt(code.slice(1), 16)),
    );
  return {
    delimiter,
    quote: options.flag('disable-quote-character') ? false : options.text('quote-character'),
    escape: options.text('escape-character'),
    comment: options.flag('allow-comments') ? '#' : undefined,
  };
}

function cellReader(type: Type, what: string, options: Options): (text: string) => Value {
  const nullText = options.text('null-literal');
  const trims = options.flag('trim-spaces');
  const emptyIsNull = options.flag('empty-string-as-null');
  const separator = options.text('array-element-delimiter') ?? ';';
  const children = type.children.map((child) => cellReader(child, what, options));
  const parseMany = (text: string) => {
    const items = text === '' ? [] : text.split(separator);
    return type.kind === 'ARRAY'
      ? items.map(children[0])
      : children.map((read, index) => (index < items.length ? read(items[index]) : null));
  };
  const parse = children.length > 0 ? parseMany : textParser(type, what, options.flag('ignore-parse-errors') ?? false);
  return (cell) => {
    const text = trims ? cell.trim() : cell;
    return text === nullText || (emptyIsNull && text === '') ? null : parse(text);
  };
}

function cellWriter(type: Type, options: Options): (value: Value) => string {
  const nullText = options.text('null-literal') ?? '';
  const separator = options.text('array-element-delimiter') ?? ';';
  const children = type.children.map((child) => cellWriter(child, options));
  const json = jsonWriter(type, { separator: ' ' });
  return (value) => {
    if (value === null || isString(type)) return value ?? nullText;
    if (children.length === 0) return json(value).replaceAll('"', '');
    return value.map((item: Value, index: number) => children[type.kind === 'ARRAY' ? 0 : index](item)).join(separator);
  };
}

function withoutFirstRow(format: Format<Value>): Format<Value> {
  const readFile: typeof format.readFile = (head, isWhole, origin) => {
    const reader = format.readFile!(head, isWhole, origin);
    const end = reader.end(head, reader.start);
    return { ...reader, start: end < 0 ? head.length : end };
  };
  return { ...format, readFile };
}

function explained(error: unknown, cells: string[], fields: readonly Field[]): unknown {
  const { message, fix } = error as Error & { fix?: string };
  const named = fields.filter(({ name }, index) => cells[index]?.trim().toLowerCase() === name.toLowerCase()).length;
  const onlyWords = cells.length > 1 && cells.every((cell) => /^\D+$/.test(cell));
  if (named > 0 || onlyWords) {
    return dataError(
      `${message}. The row looks like a header`,
      "Set 'csv.header' = 'true' to pick the columns by its names, or 'csv.ignore-first-line' = 'true' to skip it.",
    );
  }
  return message.includes("is '',")
    ? dataError(message, "To read an empty cell as NULL, set 'csv.null-literal' = ''.")
    : dataError(message, fix);
}

export const csvCodec: Codec = {
  options:
    names(`field-delimiter disable-quote-character quote-character escape-character allow-comments ignore-parse-errors
    array-element-delimiter null-literal write-bigdecimal-in-scientific-notation trim-spaces empty-string-as-null
    header ignore-first-line escape-formulas`),

  reader(options, fields, used, inFiles) {
    const dialect = dialectOf(options, fields);
    const lenient = options.flag('ignore-parse-errors');
    const readers = fields.map(({ name, type }) => cellReader(type, `the column '${name}'`, options));
    const convert = lazily<string[], Value[]>(() =>
      compile(
        'cells',
        (code) =>
          `return [${readers.map((read, i) => (used(i) ? `cells[${i}] === undefined ? null : ${code.constant(read)}(cells[${i}])` : 'null')).join()}];`,
      ),
    );
    const decode = (cells: string[]) => {
      try {
        if (cells.length === fields.length || (lenient && cells.length < fields.length)) return convert(cells);
        throw dataError(
          `the row has ${cells.length} cells, but the table has ${fields.length} columns`,
          "Check the table's columns and 'csv.field-delimiter'.",
        );
      } catch (error) {
        throw explained(error, cells, fields);
      }
    };
    if (inFiles && options.flag('header')) {
      const columns = Object.fromEntries(
        fields.map(({ name }, index) => [`c${index}`, { type: 'string', from: name } as const]),
      );
      return { format: csv({ ...dialect, header: true, columns }), decode: (row) => decode(Object.values(row)) };
    }
    return {
      format: inFiles && options.flag('ignore-first-line') ? withoutFirstRow(csv(dialect)) : csv(dialect),
      decode,
    };
  },

  writer(options, fields, inFiles) {
    const writers = fields.map(({ type }) => cellWriter(type, options));
    const base = csv({ ...dialectOf(options, fields), escapeFormulas: options.flag('escape-formulas') ?? inFiles });
    const writeFile: typeof base.writeFile = (first) => {
      const { row } = base.writeFile!(first);
      return {
        header:
          options.flag('header') || options.flag('ignore-first-line') ? row(fields.map((field) => field.name)) : '',
        row,
      };
    };
    return { format: { ...base, writeFile }, encode: (values) => values.map((value, index) => writers[index](value)) };
  },
};
