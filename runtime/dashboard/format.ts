// Figures as the dashboard and the command's progress line show them.

function scaled(value: number, step: number, units: string[]): string {
  let unit = 0;
  // What would round up to the step goes to the next unit.
  for (; Math.abs(value) >= 999.5 && unit < units.length - 1; unit++) value /= step;
  return `${Math.abs(value) >= 99.95 ? Math.round(value) : Number(value.toFixed(1))}${units[unit]}`;
}

export const formatCount = (count: number): string => scaled(count, 1000, ['', 'k', 'M', 'G', 'T']);

export const formatBytes = (bytes: number): string => scaled(bytes, 1000, [' B', ' kB', ' MB', ' GB', ' TB']);

export const formatShare = (share: number): string => `${Math.round(share * 100)}%`;

const TIME_UNITS = [
  ['y', 365.25 * 86_400_000],
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['min', 60_000],
  ['s', 1000],
] as const;

export function formatDuration(ms: number): string {
  const [unit, size] = TIME_UNITS.find(([, size]) => Math.abs(ms) >= size) ?? ['ms', 1];
  const amount = ms / size;
  return `${Math.abs(amount) >= 10 || unit === 'ms' ? Math.round(amount) : Number(amount.toFixed(1))} ${unit}`;
}

/** Event time may be any number, also one that is no date. */
export function formatEventTime(ms: number): string {
  const date = new Date(ms);
  return Number.isNaN(date.getTime()) ? String(ms) : date.toISOString().replace(/T(.{8}).*/, ' $1');
}
