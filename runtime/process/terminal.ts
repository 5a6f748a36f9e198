import { isatty } from 'node:tty';

const COLOURS = { dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 };

export type Colour = keyof typeof COLOURS;

/** Whether standard error takes colours, by the conventions NO_COLOR and FORCE_COLOR. */
export function hasColours(): boolean {
  const { NO_COLOR, FORCE_COLOR, TERM } = process.env;
  if (NO_COLOR) return false;
  return FORCE_COLOR === undefined ? isatty(2) && TERM !== 'dumb' : !['0', 'false'].includes(FORCE_COLOR);
}

export function paint(colour: Colour, text: string): string {
  return text && hasColours() ? `\x1b[${COLOURS[colour]}m${text}\x1b[0m` : text;
}

/** Keeps a record's text from steering the terminal. */
export function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]/gu, (control) => `\\x${control.charCodeAt(0).toString(16).padStart(2, '0')}`);
}
