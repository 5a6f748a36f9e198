import { invalidOption, type Size } from '../common/options.ts';

/** Where a record comes from or goes to. */
export interface Origin {
  path?: string;
  topic?: string;
  /** True for the key of a Kafka record. */
  isKey?: boolean;
}

/** What `parse` returns for text that is no record, such as an empty line or a comment. */
export const NO_RECORD: unique symbol = Symbol.for('millrace.noRecord');

/** Finds and parses the records of one file, in its UTF-8 bytes. */
export interface FileReader<T> {
  /** Where the first record starts. */
  start: number;
  /** Where the record that starts at `start` ends, with its line break, or -1 if `bytes` end first. */
  end(bytes: Buffer, start: number): number;
  /** `text` has no final line break. `atEnd` says that the file ended before the record did. */
  parse(text: string, atEnd: boolean): T | typeof NO_RECORD;
  /** Set if every such byte ends a record. Reading can then start anywhere, and go on past an oversized record. */
  separator?: number;
  /** A place where a record certainly starts, in a piece from the middle of the file, or -1. */
  findStart?(piece: Buffer): number;
}

export interface FileWriter<T> {
  header: string;
  /** With its line break. */
  row(value: T): string;
}

/** Turns records into bytes and back. A format has only the members for what it can do. */
export interface Format<T> {
  readonly name: string;
  /** Decodes one message. */
  decode?(bytes: Buffer, origin: Origin): T | Promise<T>;
  encode?(value: T, origin: Origin): string | Uint8Array | Promise<string | Uint8Array>;
  readonly encoding?: string;
  readonly maxRecordBytes?: number;
  /** `head` is the first 64 KB or more of the file, or all of it if `isWhole`. */
  readFile?(head: Buffer, isWhole: boolean, origin: Origin): FileReader<T>;
  /** Called for each file, with its first record. */
  writeFile?(first: T): FileWriter<T>;
  /** Makes the finished file from the rows, for a format that cannot be appended to. */
  convertFile?(rows: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array>;
  readonly extension?: string;
}

export interface TextOptions {
  /** For reading. Default: UTF-8, or UTF-16 or Windows-1252 where the bytes show it. */
  encoding?: string;
  /** Default: 16mb. */
  maxRecordSize?: Size;
}

export const MAX_RECORD_BYTES = 16 << 20;

const ABILITIES = {
  decode: 'read messages',
  encode: 'write messages',
  readFile: 'read files',
  writeFile: 'write files',
};

export function requireAbility<T, Ability extends keyof typeof ABILITIES>(
  format: Format<T>,
  ability: Ability,
): Format<T> & Required<Pick<Format<T>, Ability>> {
  if (typeof format !== 'object' || typeof format?.name !== 'string') {
    throw invalidOption('The format is not a format.', 'Call one from millrace/formats, as in format: json().');
  }
  if (!format[ability]) throw invalidOption(`The format ${format.name} cannot ${ABILITIES[ability]}.`);
  return format as Format<T> & Required<Pick<Format<T>, Ability>>;
}

/** Adds a step of your own to a format. What `decode` throws gets the record's place and the source's `onError`. */
export function mapFormat<From, To>(
  format: Format<From>,
  steps: { decode?(value: From, origin: Origin): To; encode?(value: To): From },
): Format<To> {
  const { decode, encode } = steps;
  const mapped: Format<To> = {
    ...format,
    decode: undefined,
    encode: undefined,
    readFile: undefined,
    writeFile: undefined,
  };
  if (decode && format.decode) {
    mapped.decode = (bytes, origin) => {
      const value = format.decode!(bytes, origin);
      return value instanceof Promise ? value.then((late) => decode(late, origin)) : decode(value, origin);
    };
  }
  if (decode && format.readFile) {
    mapped.readFile = (head, isWhole, origin) => {
      const reader = format.readFile!(head, isWhole, origin);
      const parse = (text: string, atEnd: boolean) => {
        const value = reader.parse(text, atEnd);
        return value === NO_RECORD ? NO_RECORD : decode(value, origin);
      };
      return { ...reader, parse };
    };
  }
  if (encode && format.encode) mapped.encode = (value, origin) => format.encode!(encode(value), origin);
  if (encode && format.writeFile) {
    mapped.writeFile = (first) => {
      const { header, row } = format.writeFile!(encode(first));
      return { header, row: (value) => row(encode(value)) };
    };
  }
  return mapped;
}
