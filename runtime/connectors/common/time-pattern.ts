import { invalidOption } from './options.ts';

const FIELDS: Record<string, [start: number, end: number, stepMs: number]> = {
  yyyy: [0, 4, 86_400_000],
  yy: [2, 4, 86_400_000],
  MM: [5, 7, 86_400_000],
  dd: [8, 10, 86_400_000],
  HH: [11, 13, 3_600_000],
  mm: [14, 16, 60_000],
  ss: [17, 19, 1000],
};

/** Formats a time in UTC by a pattern such as `'day='yyyy-MM-dd/HH`. Letters in single quotes stand for themselves. */
export function timePattern(pattern: string): (time: number) => string {
  let stepMs = 86_400_000;
  const parts = [...pattern.matchAll(/'([^']*)'|([a-z])\2*|[^]/gi)].map(([token, quoted, letter]) => {
    if (!letter) return () => quoted ?? token;
    if (!Object.hasOwn(FIELDS, token)) {
      throw invalidOption(
        `The time pattern "${pattern}" has the unknown field "${token}".`,
        `Use ${Object.keys(FIELDS).join(', ')}, and put other letters in single quotes.`,
      );
    }
    const [start, end, step] = FIELDS[token];
    stepMs = Math.min(stepMs, step);
    return (iso: string) => iso.slice(start, end);
  });
  let lastStep = NaN;
  let lastText = '';
  return (time) => {
    const step = Math.floor(time / stepMs);
    if (step !== lastStep) {
      const iso = new Date(time).toISOString();
      if (iso.length !== 24) throw new RangeError(`the time ${time} is outside the years 0 to 9999`);
      lastText = parts.map((part) => part(iso)).join('');
      lastStep = step;
    }
    return lastText;
  };
}
