import { badValue, excerpt } from '../common/bad-records.ts';
import { timePattern } from '../common/time-pattern.ts';
import { stringifyJson } from '../formats/json-text.ts';

export const ACTION_TYPES = ['index', 'create', 'update', 'upsert', 'delete'] as const;

/** `update` and `upsert` merge `document` into the stored one; `upsert` also makes a missing one. */
export interface ElasticsearchAction {
  type: (typeof ACTION_TYPES)[number];
  index: string;
  id?: string;
  routing?: string;
  document?: unknown;
}

type Fields = Record<string, unknown>;

const CONFLICT_RETRIES = 3;

/** The lines of a bulk request. Elasticsearch 6 wants a `mappingType`. */
export function bulkLines(action: ElasticsearchAction, mappingType: string | undefined): string {
  const { type, index, id, routing, document } = action;
  const needsId = type !== 'index' && type !== 'create';
  const problem = !ACTION_TYPES.includes(type)
    ? `is none of ${ACTION_TYPES.join(', ')}`
    : typeof index !== 'string' || index === ''
      ? 'has no index'
      : id === '' || (needsId && id == null)
        ? 'has no id'
        : type !== 'delete' && (typeof document !== 'object' || document === null)
          ? 'has no object as its document'
          : undefined;
  if (problem) throw badValue(`The action ${excerpt(action, 200)} ${problem}.`);
  const isUpdate = type === 'update' || type === 'upsert';
  const place = JSON.stringify({
    _index: index,
    _type: mappingType,
    _id: id == null ? undefined : String(id),
    routing: routing == null ? undefined : String(routing),
    retry_on_conflict: isUpdate ? CONFLICT_RETRIES : undefined,
  });
  if (type === 'delete') return `{"delete":${place}}\n`;
  if (!isUpdate) return `{"${type}":${place}}\n${stringifyJson(document)}\n`;
  return `{"update":${place}}\n{"doc":${stringifyJson(document)},"doc_as_upsert":${type === 'upsert'}}\n`;
}

/** `{field}` stands for a field of the record, and `{field|yyyy-MM-dd}` for a time field in UTC. */
export function indexPattern(pattern: string): (record: unknown) => string {
  const parts = pattern.split(/\{([^}]+)\}/).map((part, position) => {
    if (position % 2 === 0) return () => part;
    const [field, format] = part.split('|').map((text) => text.trim());
    const formatTime = format ? timePattern(format) : undefined;
    return (record: unknown) => {
      const value = (record as Fields)[field] ?? undefined;
      const time =
        typeof value === 'string' ? Date.parse(value.replace(/^(\S+)[ T]([\d:.]+)$/, '$1T$2Z')) : Number(value);
      if (value !== undefined && !formatTime) return String(value);
      if (formatTime && Number.isFinite(time)) return formatTime(time);
      throw badValue(
        `The index "${pattern}" needs a ${formatTime ? 'time' : 'value'} in the field "${field}" of ${excerpt(record, 200)}.`,
      );
    };
  });
  return parts.length === 1 ? () => pattern : (record) => parts.map((part) => part(record)).join('');
}

export function idFromFields(
  fields: readonly string[],
  delimiter: string,
  nullText: string,
): (record: unknown) => string {
  function textOf(record: unknown, field: string): string {
    const value = (record as Fields)[field];
    // A misspelt field would give every document the same id.
    if (!(field in (record as Fields)))
      throw badValue(`The record ${excerpt(record, 200)} has no field "${field}" for its id.`);
    if (value instanceof Date) return value.toISOString();
    return value == null ? nullText : typeof value === 'object' ? stringifyJson(value) : String(value);
  }
  return (record) => fields.map((field) => textOf(record, field)).join(delimiter);
}
