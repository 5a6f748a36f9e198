import { dataError, invalid, quoted } from '../errors.ts';
import { cast } from '../expressions/cast.ts';
import { type Expression, isCall, nullAware, strict } from '../expressions/expression.ts';
import { arrayOf, BOOLEAN, isString, STRING, type Type, typeName, type Value, withNulls } from '../types/types.ts';
import { type Json, JsonNumber, jsonText, jsonWriter, objectText, parseJson } from '../values/json.ts';
import { jsonPath } from './json-path.ts';
import { type CallSite, constantOf, form, type Functions, orNull, simple } from './registry.ts';

const CERTAIN_STRING = withNulls(STRING, false);
const PATH_PARAMETERS = 'string string symbol symbol any symbol any';

// A query often reads several paths of one text.
let lastText: string | undefined;
let lastValue: Json | undefined;

function parsed(text: string): Json | undefined {
  if (text !== lastText) {
    lastText = text;
    try {
      lastValue = parseJson(text);
    } catch {
      lastValue = undefined;
    }
  }
  return lastValue;
}

type Outcome = { found: Exclude<Json, null>; lax: boolean } | { found?: undefined; problem: 'empty' | 'error' };

function lookUp(text: string, pathText: string): Outcome {
  const [root, path] = [parsed(text), jsonPath(pathText)];
  if (!path) return { problem: 'error' };
  const found = root === undefined ? undefined : path.find(root);
  return found === undefined || found === null ? { problem: path.lax ? 'empty' : 'error' } : { found, lax: path.lax };
}

const isScalar = (value: Json) => !Array.isArray(value) && !(value instanceof Map);
const scalarText = (value: Json) => (typeof value === 'string' ? value : jsonText(value));

function failed(name: string, path: string): never {
  throw dataError(
    `${name} found nothing that fits at ${quoted(path)}.`,
    'Say NULL ON ERROR and NULL ON EMPTY to go on.',
  );
}

function scalarAs(type: Type, value: Json): Value {
  if (isString(type)) return scalarText(value);
  if (type.kind === 'BOOLEAN' && typeof value === 'boolean') return value;
  const number = value instanceof JsonNumber ? Number(value.text) : NaN;
  if (type.kind === 'DOUBLE' ? !Number.isNaN(number) : type.kind === 'INT' && number === (number | 0)) return number;
  throw dataError(`JSON_VALUE found ${quoted(jsonText(value))}, which is not a ${typeName(type)}.`);
}

function jsonValue(args: Expression[], { name, type: declared = STRING, zone, at }: CallSite): Expression {
  const type = isString(declared) ? STRING : withNulls(declared);
  if (!/^(VARCHAR|BOOLEAN|INT|DOUBLE)$/.test(type.kind))
    throw invalid('JSON_VALUE returns STRING, BOOLEAN, INTEGER or DOUBLE.', at);
  const typed = args.map((arg, index) => (index > 2 && arg.type.kind !== 'SYMBOL' ? cast(arg, type, zone, at) : arg));
  return nullAware(name, typed, type, (text, path, _wrapper, onEmpty, ifEmpty, onError, ifError) => {
    if (text === null || path === null) return null;
    const outcome = lookUp(text, path);
    if (outcome.found !== undefined && isScalar(outcome.found)) return scalarAs(type, outcome.found);
    const empty = outcome.found === undefined ? outcome.problem === 'empty' : outcome.lax;
    const [action, fallback] = empty ? [onEmpty, ifEmpty] : [onError, ifError];
    return action === 'ERROR' ? failed(name, path) : action === 'DEFAULT' ? fallback : null;
  });
}

function jsonQuery(args: Expression[], { name, type = STRING, at }: CallSite): Expression {
  const asArray = type.kind === 'ARRAY' && isString(type.children[0]);
  if (!asArray && !isString(type)) throw invalid('JSON_QUERY returns STRING or ARRAY<STRING>.', at);
  return strict(name, args, asArray ? arrayOf(STRING) : STRING, (text, path, wrapper, onEmpty, _, onError) => {
    const outcome = lookUp(text, path);
    let empty = outcome.found === undefined ? outcome.problem === 'empty' : outcome.lax;
    if (outcome.found !== undefined) {
      const wraps =
        wrapper === 'WITH CONDITIONAL'
          ? !Array.isArray(outcome.found)
          : wrapper.startsWith('WITH') && wrapper !== 'WITHOUT';
      const value = wraps ? [outcome.found] : outcome.found;
      if (!asArray && !isScalar(value)) return jsonText(value, true);
      if (Array.isArray(value)) return value.map((each) => (each === null ? null : scalarText(each)));
      empty &&= isScalar(value);
    }
    const action = empty ? onEmpty : onError;
    if (action === 'EMPTY ARRAY') return asArray ? [] : '[]';
    return action === 'ERROR' ? failed(name, path) : action === 'EMPTY OBJECT' && !asArray ? '{}' : null;
  });
}

function jsonExists(text: string, path: string, _wrapper: string, _onEmpty: string, _ifEmpty: string, onError: string) {
  const outcome = lookUp(text, path);
  if (outcome.found !== undefined || outcome.problem === 'empty') return outcome.found !== undefined;
  return onError === 'ERROR' ? failed('JSON_EXISTS', path) : onError === 'UNKNOWN' ? null : onError === 'TRUE';
}

/** The JSON text of a value. What a JSON function built is JSON already. */
export function asJson(value: Expression): Expression {
  if (isCall(value, 'JSON_OBJECT', 'JSON_ARRAY', 'JSON')) return value;
  return strict('JSON_STRING', [value], STRING, jsonWriter(value.type, { separator: 'T', sortKeys: true }));
}

function jsonObject([onNull, ...pairs]: Expression[], site: CallSite): Expression {
  const keepsNulls = constantOf(onNull, 'ON NULL', site) === 'NULL ON NULL';
  if (pairs.some((key, index) => index % 2 === 0 && !isString(key.type)))
    throw invalid('The keys of JSON_OBJECT must be strings.', site.at);
  const args = pairs.map((arg, index) => (index % 2 ? asJson(arg) : arg));
  return nullAware(site.name, [onNull, ...args], CERTAIN_STRING, (_, ...values) => {
    const entries = new Map<string, string>();
    for (let index = 0; index < values.length; index += 2) {
      if (values[index] === null) throw dataError('A key of JSON_OBJECT is NULL.');
      if (keepsNulls || values[index + 1] !== null) entries.set(values[index], values[index + 1] ?? 'null');
    }
    return objectText(entries, true);
  });
}

export function arrayText(items: (string | null)[], onNull: string): string {
  return `[${items.flatMap((item) => item ?? (onNull === 'NULL ON NULL' ? 'null' : [])).join()}]`;
}

function hasShape(text: string | null, shape: string): boolean {
  const value = text === null ? undefined : parsed(text);
  if (value === undefined || shape === 'VALUE') return value !== undefined;
  return shape === 'SCALAR' ? isScalar(value) : shape === 'ARRAY' ? Array.isArray(value) : value instanceof Map;
}

const unicodeEscape = (mark: string) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, '0')}`;

export const JSON_FUNCTIONS: Functions = {
  'IS JSON': form('string symbol', (args, { name }) => nullAware(name, args, BOOLEAN, hasShape)),
  JSON_VALUE: form(PATH_PARAMETERS, jsonValue),
  JSON_QUERY: form(PATH_PARAMETERS, jsonQuery),
  JSON_EXISTS: simple(PATH_PARAMETERS, BOOLEAN, jsonExists),
  JSON_STRING: form('any', ([value]) => strict('JSON_STRING', [asJson(value)], STRING, (text) => text)),
  JSON_OBJECT: form('symbol any*', jsonObject),
  JSON_ARRAY: form('symbol any*', ([onNull, ...items], { name }) =>
    nullAware(name, [onNull, ...items.map(asJson)], CERTAIN_STRING, (mode, ...texts) => arrayText(texts, mode)),
  ),
  JSON: simple('string', STRING, (text) => {
    if (text.trim() === '') return null;
    const value = parsed(text);
    if (value === undefined) throw dataError(`${quoted(text)} is not valid JSON.`);
    return jsonText(value, true);
  }),
  JSON_QUOTE: simple('string', STRING, (text) =>
    JSON.stringify(text)
      .replaceAll('/', '\\/')
      .replace(/[\x80-\uffff]/g, unicodeEscape),
  ),
  JSON_UNQUOTE: simple('string', STRING, (text) => (/^"[^]*"$/.test(text) ? (orNull(JSON.parse)(text) ?? text) : text)),
};
