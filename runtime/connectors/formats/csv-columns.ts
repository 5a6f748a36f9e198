import { JobError } from '../../api/index.ts';
import { badValue } from '../common/bad-records.ts';
import { checkOptions, oneOf, wholeNumber } from '../common/options.ts';
import { type Spelling, toBigint, toBoolean, toDate, toNumber } from './csv-cells.ts';

interface CellValues {
  string: string;
  number: number;
  bigint: bigint;
  boolean: boolean;
  date: Date;
}

/** With `?`, an empty cell is null. */
export type CsvType = keyof CellValues | `${keyof CellValues}?`;
/** `from` is the name in the header, or the position from 0. */
export type CsvColumn = CsvType | { type: CsvType; from?: string | number };

type ValueOf<Type> = Type extends `${infer Base extends keyof CellValues}?`
  ? CellValues[Base] | null
  : CellValues[Type & keyof CellValues];
export type CsvRow<Columns> = {
  -readonly [Name in keyof Columns]: ValueOf<Columns[Name] extends { type: infer Type } ? Type : Columns[Name]>;
};

export interface Column {
  name: string;
  type: keyof CellValues;
  isOptional: boolean;
  from: string | number;
}

const READERS: Record<keyof CellValues, (cell: string, spelling: Spelling) => unknown> = {
  string: (cell) => cell,
  number: toNumber,
  bigint: toBigint,
  boolean: toBoolean,
  date: toDate,
};

export function listColumns(columns: Record<string, CsvColumn>, byName: boolean): Column[] {
  return Object.entries(columns).map(([name, column], index) => {
    if (typeof column !== 'string') checkOptions(`The column "${name}"`, column, 'type! from');
    const { type, from = byName ? name : index } = typeof column === 'string' ? { type: column } : column;
    if (typeof from !== 'string' || !byName) wholeNumber(from as number, `The position of column "${name}"`, 0);
    const base = oneOf(type.replace(/\?$/, ''), Object.keys(READERS), `The type of column "${name}"`);
    return { name, type: base as Column['type'], isOptional: base !== type, from };
  });
}

function cellReader({ name, type, isOptional }: Column, spelling: Spelling): (cell: string) => unknown {
  const read = READERS[type];
  return (cell) => {
    if (cell === '' && isOptional) return null;
    try {
      return read(cell, spelling);
    } catch (error) {
      const isBlank = /^\s*(null|n\/?a|#n\/a|\\n)?\s*$/i.test(cell);
      if (isBlank && isOptional) return null;
      const { message, fix } = error as JobError;
      throw badValue(
        `in column "${name}", ${message}`,
        isBlank ? `Give the column the type '${type}?' to read an empty cell as null.` : fix,
      );
    }
  };
}

/** Compiled, so that every row is built as one literal of one shape. Names enter the code only as JSON strings. */
export function rowBuilder(columns: Column[], positions: number[], spelling: Spelling): (cells: string[]) => object {
  const fields = columns.map(({ name, type, isOptional }, index) => {
    const cell = `cells[${positions[index]}]`;
    const key = name === '__proto__' ? '["__proto__"]' : JSON.stringify(name);
    return `${key}: ${type === 'string' && !isOptional ? cell : `readers[${index}](${cell})`}`;
  });
  const readers = columns.map((column) => cellReader(column, spelling));
  return new Function('readers', `return (cells) => ({ ${fields.join(', ')} });`)(readers);
}
