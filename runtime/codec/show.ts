function plain(this: Record<string, unknown>, name: string, value: unknown): unknown {
  const original = this[name];
  if (original instanceof Uint8Array) return Buffer.from(original).toString('base64');
  if (typeof value === 'bigint') return Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
  if (typeof value === 'number' && !Number.isFinite(value)) return String(value);
  return value instanceof Map || value instanceof Set ? [...value] : value;
}

/**
 * One line of JSON for any record. A Map is a list of pairs, a Set a list, and bytes are base64. A number that JSON
 * cannot hold exactly is a string.
 */
export function toJson(value: unknown): string {
  return JSON.stringify(value, plain) ?? 'null';
}
