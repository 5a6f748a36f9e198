import { badValue } from '../common/bad-records.ts';

/** A quote opens a cell only at its start, after any spaces; elsewhere it is text. */
export interface Dialect {
  delimiter: string;
  /** Empty if cells are never quoted. */
  quote: string;
  /** Makes the next character of a quoted cell text. Empty if only doubling a quote does that. */
  escape: string;
  comment: string;
  lineBreak: number;
}

/** Up to here a loop is quicker than a call of `indexOf`. */
const SHORT_CELL = 16;

/** Finds where rows end in bytes. It must agree with `splitRow` on which line breaks are inside quotes. */
export class RowFinder {
  readonly #quote: number;
  readonly #escape: number;
  readonly #delimiter: Buffer;
  readonly #comment: Buffer;
  readonly #lineBreak: number;
  // The last search for a quote, so that bytes without any are searched once, not once for each row.
  #searched: Buffer | undefined;
  #searchedFrom = 0;
  #nextQuote = 0;

  constructor({ delimiter, quote, escape, comment, lineBreak }: Dialect) {
    this.#quote = quote ? quote.charCodeAt(0) : -1;
    this.#escape = escape ? escape.charCodeAt(0) : -1;
    this.#delimiter = Buffer.from(delimiter);
    this.#comment = Buffer.from(comment);
    this.#lineBreak = lineBreak;
  }

  /** The index after the row's line break, or -1. `inQuotes` starts inside a quoted cell. */
  end(bytes: Buffer, start: number, inQuotes = false): number {
    let lineEnd = bytes.indexOf(this.#lineBreak, start);
    if (lineEnd < 0) return -1;
    if (!inQuotes && (this.#quoteFrom(bytes, start) > lineEnd || this.#has(bytes, start, this.#comment))) {
      return lineEnd + 1;
    }
    for (let at = start, floor = start; ; at++) {
      if (inQuotes) {
        floor = at = this.#afterClosingQuote(bytes, at);
        if (at > lineEnd) lineEnd = bytes.indexOf(this.#lineBreak, at);
        if (lineEnd < 0) return -1;
      }
      while (at < lineEnd && bytes[at] !== this.#quote) at++;
      if (at >= lineEnd) return lineEnd + 1;
      let cell = at;
      while (cell > floor && bytes[cell - 1] === 32 && !this.#followsDelimiter(bytes, cell, floor)) cell--;
      inQuotes = cell === start || this.#followsDelimiter(bytes, cell, floor);
    }
  }

  /**
   * A line break is either inside quotes or not. This follows both readings until they end a row at the same place,
   * or until one needs a row of more than `maxBytes`.
   */
  findStart(piece: Buffer, maxBytes: number): number {
    let outside = piece.indexOf(this.#lineBreak) + 1;
    if (outside === 0) return -1;
    let inside = this.end(piece, outside, true);
    if (inside < 0) return piece.length - outside > maxBytes ? outside : -1;
    while (outside !== inside && outside >= 0 && inside >= 0) {
      if (outside < inside) outside = this.end(piece, outside);
      else inside = this.end(piece, inside);
    }
    return outside === inside ? outside : -1;
  }

  #afterClosingQuote(bytes: Buffer, at: number): number {
    const { length } = bytes;
    const quote = this.#quote;
    const escape = this.#escape;
    for (let searchAt = at + SHORT_CELL; at < length; at++) {
      if (at >= searchAt && escape < 0) {
        at = bytes.indexOf(quote, at);
        if (at < 0) break;
        searchAt = at + SHORT_CELL;
      }
      const byte = bytes[at];
      if (byte === escape) at++;
      else if (byte === quote && bytes[++at] !== quote) return at;
    }
    return length;
  }

  #quoteFrom(bytes: Buffer, at: number): number {
    if (bytes !== this.#searched || at < this.#searchedFrom || at > this.#nextQuote) {
      const found = this.#quote < 0 ? -1 : bytes.indexOf(this.#quote, at);
      this.#searched = bytes;
      this.#searchedFrom = at;
      this.#nextQuote = found < 0 ? bytes.length : found;
    }
    return this.#nextQuote;
  }

  #followsDelimiter(bytes: Buffer, at: number, floor: number): boolean {
    const start = at - this.#delimiter.length;
    return start >= floor && this.#has(bytes, start, this.#delimiter);
  }

  #has(bytes: Buffer, at: number, wanted: Buffer): boolean {
    for (let index = 0; index < wanted.length; index++) if (bytes[at + index] !== wanted[index]) return false;
    return wanted.length > 0;
  }
}

/** Rows mostly have the width of the one before, and an array that is made at its size is much cheaper than one that grows. */
let lastWidth = 1;

function splitPlain(text: string, delimiter: string): string[] {
  const cells = new Array<string>(lastWidth);
  let count = 0;
  let at = 0;
  for (let end; (end = text.indexOf(delimiter, at)) >= 0; at = end + delimiter.length)
    cells[count++] = text.slice(at, end);
  cells[count++] = text.slice(at);
  if (count !== lastWidth) cells.length = lastWidth = count;
  return cells;
}

function afterPadding(text: string, at: number, delimiter: string): number {
  while (at < text.length && text.charCodeAt(at) === 32 && !text.startsWith(delimiter, at)) at++;
  return at;
}

/** For the usual row: no spaces around quotes, no quotes within them, and a delimiter of one character. */
function splitSimple(text: string, delimiter: string, quote: string): string[] | undefined {
  const cells = new Array<string>(lastWidth);
  const delimiterCode = delimiter.charCodeAt(0);
  const quoteCode = quote.charCodeAt(0);
  const { length } = text;
  let count = 0;
  for (let at = 0, end; at <= length; at = end + 1) {
    const first = at < length ? text.charCodeAt(at) : delimiterCode;
    if (first === 32) return undefined;
    if (first === quoteCode) {
      end = text.indexOf(quote, at + 1) + 1;
      if (end === 0 || (end < length && text.charCodeAt(end) !== delimiterCode)) return undefined;
      cells[count++] = text.slice(at + 1, end - 1);
    } else {
      end = at;
      while (end < length && text.charCodeAt(end) !== delimiterCode) end++;
      cells[count++] = text.slice(at, end);
    }
  }
  if (count !== lastWidth) cells.length = lastWidth = count;
  return cells;
}

export function splitRow(text: string, dialect: Dialect): string[] {
  const { delimiter, quote, escape } = dialect;
  if (quote === '' || !text.includes(quote)) return splitPlain(text, delimiter);
  const maybeSimple = delimiter.length === 1 && (escape === '' || !text.includes(escape));
  return (maybeSimple && splitSimple(text, delimiter, quote)) || splitAny(text, dialect);
}

export function splitAny(text: string, { delimiter, quote, escape }: Dialect): string[] {
  const cells: string[] = [];
  const quoteCode = quote.charCodeAt(0);
  const isQuote = (at: number) => at < text.length && text.charCodeAt(at) === quoteCode;
  const mayEscape = escape !== '' && text.includes(escape);
  for (let at = 0; ; at += delimiter.length) {
    const opening = afterPadding(text, at, delimiter);
    if (!isQuote(opening)) {
      const end = text.indexOf(delimiter, at);
      cells.push(end < 0 ? text.slice(at) : text.slice(at, end));
      if (end < 0) return cells;
      at = end;
      continue;
    }
    let cell = '';
    let copied = opening + 1;
    for (at = copied; ; at += 2) {
      if (mayEscape) while (at < text.length && text[at] !== quote && text[at] !== escape) at++;
      else at = text.indexOf(quote, at);
      if (at < 0 || at >= text.length) throw badValue(`the quote that opens cell ${cells.length + 1} is never closed`);
      cell += text.slice(copied, at);
      if (isQuote(at) && !isQuote(at + 1)) break;
      copied = at + 1;
    }
    cells.push(cell);
    at = afterPadding(text, at + 1, delimiter);
    if (at >= text.length) return cells;
    if (!text.startsWith(delimiter, at)) {
      throw badValue(
        `cell ${cells.length} has text after its closing quote`,
        'Double a quote inside a quoted cell, or set csv({ escape }) or csv({ quote }).',
      );
    }
  }
}
