import { JobError } from '../../api/index.ts';
import { badValue } from '../common/bad-records.ts';
import { checkOptions, invalidOption, oneOf } from '../common/options.ts';
import type { Spelling } from './csv-cells.ts';
import { type Column, type CsvColumn, type CsvRow, listColumns, rowBuilder } from './csv-columns.ts';
import { findLayout, findSpelling, isBlank, type Layout, positionsOf } from './csv-layout.ts';
import { type Dialect, RowFinder, splitRow } from './csv-syntax.ts';
import { csvWriter } from './csv-writer.ts';
import { type Format, NO_RECORD, type TextOptions } from './format.ts';
import { LF, lineBreakOf, messageText, textSettings } from './text.ts';

export interface CsvOptions extends TextOptions, Pick<Spelling, 'decimal' | 'dateOrder'> {
  /** Whether a file names its columns in a row of their own. Messages never do. Default: false. */
  header?: boolean;
  /** Default: a comma; in a file with `header` or `columns`, whichever of `,` `;` `|` and tab fits. */
  delimiter?: string;
  /** Default: `"`. False if cells are never quoted. */
  quote?: string | false;
  /** Makes the next character of a quoted cell text. Default: none, a quote is doubled. */
  escape?: string;
  /** A row that starts with this is passed over. */
  comment?: string;
  /** Removes the spaces around each cell. Default: only if the header has them. */
  trim?: boolean;
  /** Writes `'` before text that a spreadsheet would run as a formula. Default: true. */
  escapeFormulas?: boolean;
  columns?: Record<string, CsvColumn>;
}

function dialectOf({ delimiter, quote = '"', escape = '', comment = '' }: CsvOptions): Dialect {
  const marks = { quote: quote || '', escape: escape === quote ? '' : escape };
  for (const [name, mark] of Object.entries(marks)) {
    if (!/^[!-~]?$/.test(mark)) throw invalidOption(`csv's ${name} is "${mark}", but must be one ASCII character.`);
  }
  if (delimiter === '' || [...(delimiter ?? '')].some((char) => `\r\n${marks.quote}`.includes(char))) {
    throw invalidOption("csv's delimiter must not be empty, nor hold a line break or the quote.");
  }
  return { delimiter: delimiter ?? '', ...marks, comment, lineBreak: LF };
}

function headerColumns(names: string[]): Column[] {
  const named = names.map((name) => name.trim());
  const repeated = named.find((name, index) => name !== '' && named.indexOf(name) !== index);
  if (repeated) throw badValue(`the header names "${repeated}" twice`, 'Pick columns by position: { type, from }.');
  return named.flatMap((name, from) =>
    name === '' ? [] : [{ name, from, type: 'string' as const, isOptional: false }],
  );
}

function rowParser(layout: Layout, listed: Column[] | undefined, options: CsvOptions): (text: string) => unknown {
  const { dialect, header } = layout;
  const columns = listed ?? (header && headerColumns(header.cells));
  const isPadded = header && header.cells.length > 1 && header.cells.slice(1).every((cell) => cell.startsWith(' '));
  const trim = options.trim ?? isPadded;
  const split = (text: string) => (trim ? splitRow(text, dialect).map((cell) => cell.trim()) : splitRow(text, dialect));
  if (!columns) return split;

  const positions = positionsOf(columns, header);
  const build = rowBuilder(columns, positions, findSpelling(layout, columns, positions, options));
  const needed = Math.max(...positions, header?.cells.findLastIndex((cell) => !isBlank(cell)) ?? 0) + 1;
  const picksSome =
    !header &&
    Object.values(options.columns!).some((column) => typeof column !== 'string' && column.from !== undefined);
  const width = header?.cells.length ?? needed;
  return (text) => {
    const cells = split(text);
    if (cells.length < needed || (cells.length > width && !picksSome && !cells.slice(width).every(isBlank))) {
      throw badValue(
        `the row has ${cells.length} cells where ${width} are expected`,
        `Quote each cell that holds "${dialect.delimiter}", or set csv({ delimiter }).`,
      );
    }
    try {
      return build(cells);
    } catch (error) {
      const isHeader = columns.some(({ name }, index) => cells[positions[index]].toLowerCase() === name.toLowerCase());
      throw isHeader && !header
        ? badValue((error as JobError).message, 'For a header, set csv({ header: true }).')
        : error;
    }
  };
}

/** Rows as objects with the typed `columns`, else as objects of strings if there is a `header`, else as arrays. */
export function csv<const Columns extends Record<string, CsvColumn>>(
  options: CsvOptions & { columns: Columns },
): Format<CsvRow<Columns>>;
export function csv<T = Record<string, string>>(options: CsvOptions & { header: true }): Format<T>;
export function csv<T = string[]>(options?: CsvOptions): Format<T>;
export function csv(options: CsvOptions = {}): Format<unknown> {
  const names = 'header delimiter columns quote escape comment trim decimal dateOrder escapeFormulas';
  checkOptions('csv', options, `${names} encoding maxRecordSize`);
  const { header: hasHeader = false, decimal, dateOrder, escapeFormulas = true } = options;
  if (decimal) oneOf(decimal, ['.', ','], 'decimal');
  if (dateOrder) oneOf(dateOrder, ['dmy', 'mdy', 'ymd'], 'dateOrder');
  const settings = textSettings(options);
  const given = dialectOf(options);
  const columns = options.columns && listColumns(options.columns, hasHeader);
  const plain = { ...given, delimiter: given.delimiter || ',' };
  const writing = { dialect: plain, hasHeader, columns, decimal, escapeFormulas };
  const inOrder = columns?.map((column, index) =>
    typeof column.from === 'string' ? { ...column, from: index } : column,
  );
  const parseMessage = rowParser({ dialect: plain, start: 0, sample: [] }, inOrder, options);
  let messageWriter: ReturnType<typeof csvWriter> | undefined;

  return {
    name: 'csv',
    extension: '.csv',
    ...settings,
    decode: (bytes) => parseMessage(messageText(bytes, settings).replace(/\r?\n$/, '')),
    encode: (value) => (messageWriter ??= csvWriter(value, writing)).row(value).slice(0, -1),
    writeFile: (first) => csvWriter(first, writing),
    readFile(bytes, isWhole) {
      // The file source has turned every other encoding into UTF-8.
      const head = { bytes, isWhole, encoding: settings.encoding === 'windows-1252' ? settings.encoding : undefined };
      const layout = findLayout(head, { ...given, lineBreak: lineBreakOf(bytes) }, hasHeader, columns);
      const { dialect, header } = layout;
      if (hasHeader && !header && !isWhole) throw badValue(`there is no header in the first ${bytes.length} bytes`);
      const parse = hasHeader && !header ? () => NO_RECORD : rowParser(layout, columns, options);
      const finder = new RowFinder(dialect);
      // Spreadsheets save an empty row as its delimiters. Without named columns, that is a row of empty cells.
      const isEmpty = (text: string) => isBlank(columns || header ? text.replaceAll(dialect.delimiter, '') : text);
      const delimiterStart = dialect.delimiter.charCodeAt(0);
      // Files that were joined repeat their header. In one narrow column, that could as well be data.
      const repeatedHeader = header && header.cells.length > 1 ? header.text : undefined;
      return {
        start: layout.start,
        separator: dialect.quote ? undefined : dialect.lineBreak,
        end: (piece, start) => finder.end(piece, start),
        findStart: (piece) => finder.findStart(piece, settings.maxRecordBytes),
        parse(text) {
          if (text === '' || text === repeatedHeader) return NO_RECORD;
          const first = text.charCodeAt(0);
          if ((first <= 32 || first === delimiterStart) && isEmpty(text)) return NO_RECORD;
          return dialect.comment && text.startsWith(dialect.comment) ? NO_RECORD : parse(text);
        },
      };
    },
  };
}
