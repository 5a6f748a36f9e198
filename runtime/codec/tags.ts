// The first byte of an encoded value. These numbers are part of the stored format: see docs/format.md.
// A byte below 0x80 is that whole number.

/** Plus the length, for a Latin-1 string of fewer than SHORT_STRING_LIMIT characters. */
export const SHORT_STRING = 0x80;
export const SHORT_STRING_LIMIT = 32;
export const UNDEFINED = 0xa0;
export const NULL = 0xa1;
export const FALSE = 0xa2;
export const TRUE = 0xa3;
export const INT32 = 0xa4;
export const FLOAT64 = 0xa5;
export const BIGINT = 0xa6;
export const LATIN1 = 0xa7;
export const UTF16 = 0xa8;
export const DATE = 0xa9;
export const BYTES = 0xaa;
export const BUFFER = 0xab;
export const ARRAY = 0xac;
export const MAP = 0xad;
export const SET = 0xae;
/** An object whose field names are in the shape table. */
export const SHAPED = 0xaf;
/** An object that spells its field names out. */
export const DICTIONARY = 0xb0;
export const INSTANCE = 0xb1;
/** Never starts a value, so a container may use it for its own ends. */
export const ESCAPE = 0xff;

export const MAX_DEPTH = 200;
