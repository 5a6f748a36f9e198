import { badValue, excerpt } from '../common/bad-records.ts';
import type { Column } from './csv-columns.ts';
import type { Dialect } from './csv-syntax.ts';
import type { FileWriter } from './format.ts';
import { stringifyJson } from './json-text.ts';

export interface WriterSettings {
  dialect: Dialect;
  hasHeader: boolean;
  columns?: Column[];
  decimal?: string;
  escapeFormulas: boolean;
}

/** A spreadsheet runs a cell that starts so, unless it is just a signed number. */
const FORMULA = /^(?![+-]\d+([.,]\d+)?(e[+-]?\d+)?$)([\t\r]|\s*[=+\-@])/i;

export function csvWriter(first: unknown, settings: WriterSettings): FileWriter<unknown> {
  const { dialect, hasHeader, columns, decimal = '.', escapeFormulas } = settings;
  const { delimiter, quote, escape, comment } = dialect;
  const special = [...delimiter, ...quote, ...escape, '\n', '\r'].map(
    (char) => `\\u{${char.codePointAt(0)!.toString(16)}}`,
  );
  const needsQuotes = new RegExp(`[${special.join('')}]`, 'u');

  function textOf(value: unknown): string {
    if (typeof value === 'string') return escapeFormulas && FORMULA.test(value) ? `'${value}` : value;
    if (typeof value === 'number') return decimal === '.' ? String(value) : String(value).replace('.', decimal);
    if (value === null || value === undefined) return '';
    if (value instanceof Date) return value.toISOString();
    if (value instanceof Uint8Array) return textOf(Buffer.from(value).toString('base64'));
    return typeof value === 'object' ? stringifyJson(value) : String(value);
  }

  function cell(value: unknown): string {
    const text = textOf(value);
    if (!needsQuotes.test(text) && !(comment && text.startsWith(comment))) return text;
    if (!quote) throw badValue(`The cell ${excerpt(text)} needs quotes.`, 'Give csv() a quote character.');
    const escaped = escape ? text.split(escape).join(escape + escape) : text;
    return quote + escaped.split(quote).join((escape || quote) + quote) + quote;
  }

  const line = (values: unknown[]) => `${values.map(cell).join(delimiter) || quote + quote}\n`;
  const isObject = (value: unknown): value is Record<string, unknown> => typeof value === 'object' && value !== null;
  const names =
    columns?.map(({ name }) => name) ?? (isObject(first) && !Array.isArray(first) ? Object.keys(first) : []);
  const titles = columns?.map(({ name, from }) => (typeof from === 'string' ? from : name)) ?? names;
  const known = new Set(names);
  return {
    header: hasHeader && names.length > 0 ? line(titles) : '',
    row(value) {
      if (Array.isArray(value)) return line(value);
      if (!isObject(value)) return line([value]);
      for (const name in columns ? undefined : value) {
        if (known.has(name)) continue;
        throw badValue(
          `A record has the field "${name}", which the file's first had not.`,
          'List the csv({ columns }).',
        );
      }
      return line(names.map((name) => value[name]));
    },
  };
}
