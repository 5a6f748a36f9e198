// Works out from the start of a file what its options leave open: the delimiter, the header's row, and the spelling.
import { badValue, excerpt } from '../common/bad-records.ts';
import { dateOrderOf, decimalMarkOf, type Spelling } from './csv-cells.ts';
import type { Column } from './csv-columns.ts';
import { type Dialect, RowFinder, splitRow } from './csv-syntax.ts';
import { decodeText } from './text.ts';

export interface Row {
  text: string;
  cells: string[];
  end: number;
}

export interface Layout {
  dialect: Dialect;
  /** Where the rows of data start. */
  start: number;
  header?: Row;
  sample: Row[];
}

export interface Head {
  bytes: Buffer;
  isWhole: boolean;
  encoding?: string;
}

const DELIMITERS = [',', ';', '\t', '|'];
const HEADER_WITHIN_ROWS = 20;

export const isBlank = (cell: string): boolean => cell.trim() === '';
const loosely = (name: string): string =>
  name
    .normalize()
    .toLowerCase()
    .replace(/[\s_-]/g, '');

function rowsOf({ bytes, isWhole, encoding }: Head, dialect: Dialect, start: number): Row[] {
  const finder = new RowFinder(dialect);
  const rows: Row[] = [];
  while (start < bytes.length && rows.length < 2000) {
    let end = finder.end(bytes, start);
    if (end < 0 && !isWhole) break;
    if (end < 0) end = bytes.length;
    let text = bytes.toString('latin1', start, end);
    let cells = [text];
    try {
      text = decodeText(bytes, start, end, encoding).replace(/\r?\n?$/, '');
      cells = splitRow(text, dialect);
    } catch {
      // It is reported, with its line, when it is read as data.
    }
    if (!(dialect.comment && text.startsWith(dialect.comment)) && !cells.every(isBlank))
      rows.push({ text, cells, end });
    start = end;
  }
  return rows;
}

/** The places of `name` in a header: as it is written, or else in another case or spacing. */
function placesOf(name: string, { cells }: Row): number[] {
  const where = (same: (cell: string) => boolean) => cells.flatMap((cell, index) => (same(cell) ? [index] : []));
  const exact = where((cell) => cell === name);
  return exact.length > 0 ? exact : where((cell) => loosely(cell) === loosely(name));
}

export function positionsOf(columns: Column[], header: Row | undefined): number[] {
  return columns.map(({ from }) => {
    if (typeof from === 'number') return from;
    const places = placesOf(from, header!);
    if (places.length === 1) return places[0];
    const problem = places.length === 0 ? 'has no column' : 'has more than one column';
    throw badValue(
      `the header ${excerpt(header!.text, 300)} ${problem} "${from}"`,
      'Correct csv({ columns }), pick the column by its position with { type, from }, or set the delimiter.',
    );
  });
}

/** The commonest number of cells in a row, and the share of rows that have it. */
function commonWidth(rows: Row[]): { width: number; share: number } {
  const counts = new Map<number, number>();
  for (const { cells } of rows) counts.set(cells.length, (counts.get(cells.length) ?? 0) + 1);
  const [width, count] = [...counts].sort((a, b) => b[1] - a[1] || b[0] - a[0])[0] ?? [0, 0];
  return { width, share: count / (rows.length || 1) };
}

export function findLayout(head: Head, given: Dialect, hasHeader: boolean, columns: Column[] | undefined): Layout {
  const [declaration = '', declared] = /^sep=(.)\r?\n/i.exec(head.bytes.toString('latin1', 0, 8)) ?? [];
  const fixed = given.delimiter || declared || (hasHeader || columns ? '' : ',');
  const names = (columns ?? []).flatMap(({ from }) => (typeof from === 'string' ? [from] : []));
  let best: { layout: Layout; score: number } | undefined;

  for (const delimiter of fixed ? [fixed] : DELIMITERS) {
    const dialect = { ...given, delimiter };
    const rows = rowsOf(head, dialect, declaration.length);
    const { width, share } = commonWidth(rows);
    let score = width > 1 ? share : 0.6;
    let at = -1;
    if (hasHeader && names.length > 0) {
      const found = rows
        .slice(0, HEADER_WITHIN_ROWS)
        .map((row) => names.filter((name) => placesOf(name, row).length).length);
      at = found.indexOf(Math.max(...found));
      score += 2 * (found[at] ?? 0);
    } else if (hasHeader) {
      const isTitle = ({ cells }: Row) => width > 1 && cells.slice(1).every(isBlank);
      at = Math.max(
        0,
        rows.findIndex((row) => !isTitle(row)),
      );
      if (rows[at]?.cells.length === width) score += 0.5;
    } else if (columns?.every(({ from }) => Number(from) < width)) {
      score += width === columns.length ? 2 : 1;
    }
    const header = rows[at];
    const layout = { dialect, header, start: header?.end ?? declaration.length, sample: rows.slice(at + 1) };
    if (!best || score > best.score) best = { layout, score };
    if (share === 1 && width > 1 && score > 2 * Math.max(names.length, 1)) break;
  }
  return best!.layout;
}

export function findSpelling(
  { dialect, sample }: Layout,
  columns: Column[],
  positions: number[],
  given: Spelling,
): Spelling {
  function shown<T>(types: string[], proves: (cell: string) => T | undefined): T | undefined {
    const places = positions.filter((_, index) => types.includes(columns[index].type));
    const votes = new Map<T, number>();
    for (const { cells } of sample) {
      for (const place of places) {
        const proof = proves(cells[place] ?? '');
        if (proof) votes.set(proof, (votes.get(proof) ?? 0) + 1);
      }
    }
    return [...votes].sort((a, b) => b[1] - a[1])[0]?.[0];
  }
  const hasComma = shown(['number', 'bigint'], (cell) => cell.includes(','));
  const usual = dialect.delimiter === ';' || hasComma ? undefined : '.';
  return {
    decimal: given.decimal ?? shown(['number', 'bigint'], decimalMarkOf) ?? usual,
    dateOrder: given.dateOrder ?? shown(['date'], dateOrderOf),
    isOrderGiven: given.dateOrder !== undefined,
  };
}
