import { defineSink } from '../../api/index.ts';
import { KIND_NAMES } from '../steps/changes.ts';
import { writtenColumns } from '../table.ts';
import { isBinary, isMapLike, type Type, type Value } from '../types/types.ts';
import { formatTime, formatTimestamp } from '../values/calendar.ts';
import { textWriter } from '../values/text.ts';
import { UTC } from '../values/zone.ts';
import { type Connector, valuesReader } from './connector.ts';

/** Java shows a fraction in threes, and leaves out seconds that are 0. */
function javaTime(millis: number, format: (millis: number, digits: number) => string, keepsSeconds = false): string {
  const text = format(millis, millis % 1000 === 0 ? 0 : Number.isInteger(millis) ? 3 : 6);
  return millis % 60_000 === 0 && !keepsSeconds ? text.slice(0, -3) : text;
}

const isoTimestamp = (millis: number, digits: number) => formatTimestamp(millis, digits, 'T');

/** As Java's toString gives a value, which is what Flink prints and makes document ids of. */
export function javaText(type: Type): (value: Value) => string {
  const children = type.children.map(javaText);
  const plain = textWriter(type, UTC);
  return (value) => {
    if (value === null || type.kind === 'BOOLEAN') return String(value);
    if (type.kind === 'TIME') return javaTime(value, formatTime);
    if (type.kind === 'TIMESTAMP') return javaTime(value, isoTimestamp);
    if (type.kind === 'TIMESTAMP_LTZ') return `${javaTime(value, isoTimestamp, true)}Z`;
    if (isBinary(type)) return `[${new Int8Array(value).join(', ')}]`;
    if (isMapLike(type))
      return `{${[...value].map(([key, item]) => `${children[0](key)}=${children[1](item)}`).join(', ')}}`;
    if (type.kind === 'ARRAY') return `[${value.map(children[0]).join(', ')}]`;
    return type.kind === 'ROW' ? `+I[${children.map((write, index) => write(value[index])).join(', ')}]` : plain(value);
  };
}

export const print: Connector = {
  options: () => ['print-identifier', 'standard-error'],
  write(table, options) {
    const columns = writtenColumns(table);
    const [valuesOf, writers] = [valuesReader(table, columns), columns.map((column) => javaText(column.type))];
    const [prefix, toError] = [options.text('print-identifier'), options.flag('standard-error')];
    return {
      takes: 'retract',
      attach(rows) {
        const lines = rows
          .map(
            (row) =>
              `${KIND_NAMES[row.k]}[${valuesOf(row)
                .map((value, index) => writers[index](value))
                .join(', ')}]`,
          )
          .name('Text');
        return toError ? lines.printToErr(prefix) : lines.print(prefix);
      },
    };
  },
};

export const blackhole: Connector = {
  options: () => [],
  write: () => ({ takes: 'retract', attach: (rows) => rows.sink(defineSink(() => ({ write() {} }))) }),
};
