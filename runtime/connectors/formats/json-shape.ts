// Most streams repeat one flat object. Code compiled for its keys parses it faster than JSON.parse does
// (bench/connectors/formats.ts), and leaves every other text to the general parser.
import { type JsonRules, parseJson } from './json-text.ts';

type ShapeParser = (text: string) => object | undefined;

const MAX_FIELDS = 48;
const MAX_SHAPES = 4;
/** After this many misses in a row, the shapes are tried only on every such record. */
const PATIENCE = 64;

/** At most 15 digits, so both operands of the division are exact and its result is rounded correctly. */
const valueCode = (name: string): string => `
  c = t.charCodeAt(i);
  if (c === 34) {
    e = t.indexOf('"', i + 1);
    if (e < 0) return;
    ${name} = t.slice(i + 1, e);
    i = e + 1;
  } else if (c <= 57) {
    const negative = c === 45;
    if (negative) c = t.charCodeAt(++i);
    const first = i;
    let n = 0;
    for (; c >= 48 && c <= 57; c = t.charCodeAt(++i)) n = n * 10 + (c - 48);
    if (i === first || (i - first > 1 && t.charCodeAt(first) === 48)) return;
    if (c === 46) {
      let scale = 1;
      for (c = t.charCodeAt(++i); c >= 48 && c <= 57; c = t.charCodeAt(++i)) { n = n * 10 + (c - 48); scale *= 10; }
      if (scale === 1) return;
      n /= scale;
    }
    if (i - first > 15) return;
    ${name} = negative ? -n : n;
  } else if (t.startsWith('null', i)) { ${name} = null; i += 4; }
  else if (t.startsWith('true', i)) { ${name} = true; i += 4; }
  else if (t.startsWith('false', i)) { ${name} = false; i += 5; }
  else return;`;

/** Keys enter the code only as JSON strings and character codes. */
function compile(keys: string[], space: string): ShapeParser {
  const steps = keys.map((key, index) => {
    const lead = `${index === 0 ? '{' : `,${space}`}${JSON.stringify(key)}:${space}`;
    const differs = Array.from(
      { length: lead.length },
      (_, at) => `t.charCodeAt(i + ${at}) !== ${lead.charCodeAt(at)}`,
    );
    return `let v${index};
      if (i + ${lead.length} >= length || ${differs.join(' || ')}) return;
      i += ${lead.length};${valueCode(`v${index}`)}`;
  });
  const fields = keys.map((key, index) => `${JSON.stringify(key)}: v${index}`);
  return new Function(
    't',
    `const length = t.length;
    if (length === 0 || t.charCodeAt(length - 1) !== 125) return;
    let i = 0, c = 0, e = 0;
    ${steps.join('\n')}
    if (i === length - 1) return { ${fields.join(', ')} };`,
  ) as ShapeParser;
}

function flatKeys(value: unknown): string[] | undefined {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return undefined;
  const keys = Object.keys(value);
  const isSimple = (key: string) => key !== '__proto__' && key.length <= 64;
  const isFlat = Object.values(value).every((field) => typeof field !== 'object' || field === null);
  return keys.length > 0 && keys.length <= MAX_FIELDS && isFlat && keys.every(isSimple) ? keys : undefined;
}

/** Gives the results of `parseJson`. */
export function jsonParser(rules: JsonRules): (text: string) => unknown {
  const shapes: ShapeParser[] = [];
  const known = new Set<string>();
  let misses = 0;

  function learn(text: string, value: unknown): void {
    const keys = flatKeys(value);
    if (!keys) return;
    const space = text.startsWith(`{${JSON.stringify(keys[0])}: `) ? ' ' : '';
    const signature = JSON.stringify(keys) + space;
    if (!known.has(signature)) shapes.push(compile(keys, space));
    known.add(signature);
  }

  return (text) => {
    if ((misses > PATIENCE && misses++ % PATIENCE !== 0) || text.includes('\\')) return parseJson(text, rules);
    for (let index = 0; index < shapes.length; index++) {
      const value = shapes[index](text);
      if (value === undefined) continue;
      misses = 0;
      return value;
    }
    misses++;
    const value = parseJson(text, rules);
    if (shapes.length < MAX_SHAPES) learn(text, value);
    return value;
  };
}
