// Tells from a function's source that it can have kept no hold on what it returns, which saves copying that. In any
// doubt the answer is no.
import { Access } from '../operators/operator.ts';

const STRINGS = /"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|`(?:[^`\\$]|\$\{[\w.]+\})*`/g;
const DIVISION = /([\w)\]]) \/ /g;
const INNERMOST_BRACKETS = /\([^()[\]{}]*\)|\[[^()[\]{}]*\]|\{[^()[\]{}]*\}/g;
/** `#` stands for a pair of brackets and all that is in it. */
const ARROW_HEAD = /^(?:\w+|#)\s*=>\s*$/;
const FIELD = /^\s*(?:[\w$]+|"")\s*(?::[^]*)?$/;
const LONGEST_SOURCE = 10_000;

/** Undefined if its brackets do not balance. */
function withoutBrackets(text: string): string | undefined {
  for (let before = ''; before !== text;) [before, text] = [text, text.replace(INNERMOST_BRACKETS, '#')];
  return /[()[\]{}]/.test(text) ? undefined : text;
}

/** The inside of the literal that the arrow function ends with, if that is all it can return. */
function returnedLiteral(code: string): string | undefined {
  const [, head, literal] = /^([^]*?=>\s*)\(\{([^]*)\}\)$/.exec(code) ?? [];
  if (head !== undefined && ARROW_HEAD.test(withoutBrackets(head) ?? '')) return literal;
  const [, blockHead, steps, last] = /^([^]*?=>\s*)\{([^]*)(?<![\w$.])return \{([^]*)\};?\s*\}$/.exec(code) ?? [];
  const isOnlyReturn =
    steps !== undefined &&
    !steps.includes('return') &&
    /(^|[;}])\s*$/.test(steps) &&
    withoutBrackets(steps) !== undefined;
  return isOnlyReturn && ARROW_HEAD.test(withoutBrackets(blockHead) ?? '') ? last : undefined;
}

/** Whether every result is a new plain object with the same fields. What those fields hold may still be shared. */
export function returnsNewObject(fn: unknown): boolean {
  const source = Function.prototype.toString.call(fn);
  if (source.length > LONGEST_SOURCE || source.includes('__proto__')) return false;
  const code = source.replace(STRINGS, '""').replace(DIVISION, '$1 * ');
  // Comments, regular expressions and nested templates could hide a bracket.
  if (/[/`'\\#]/.test(code)) return false;
  const fields = withoutBrackets(returnedLiteral(code) ?? '(')?.replace(/,\s*$/, '');
  return fields !== undefined && fields.split(',').every((field) => FIELD.test(field));
}

export const accessToResultOf = (fn: unknown): Access => (returnsNewObject(fn) ? Access.shell : Access.read);
