import { DAY, epochMillis, HOUR, MINUTE, SECOND } from './calendar.ts';

export interface Zone {
  readonly id: string;
  /** What the clocks there show at an instant. */
  toLocal(instant: number): number;
  /** A time that occurs twice is the earlier one, and one that is skipped moves on by the length of the gap. */
  toInstant(local: number): number;
}

const fixedZone = (id: string, offset: number): Zone => ({
  id,
  toLocal: (instant) => instant + offset,
  toInstant: (local) => local - offset,
});

export const UTC = fixedZone('UTC', 0);

function namedZone(id: string): Zone {
  const [numeric, timeZone] = ['numeric' as const, id];
  const fields = { year: numeric, month: numeric, day: numeric, hour: numeric, minute: numeric, second: numeric };
  const format = new Intl.DateTimeFormat('en-US', { timeZone, hourCycle: 'h23', ...fields });
  const lookUp = (instant: number) => {
    const [month, day, year, hour, minute, second] = format.format(instant).match(/\d+/g)!.map(Number);
    const local = epochMillis(year, month, day) + hour * HOUR + minute * MINUTE + second * SECOND;
    return local - Math.floor(instant / SECOND) * SECOND;
  };
  // Intl takes microseconds, so it is asked again only on the days on which the offset changes.
  const midnights = new Map<number, number>();
  const atMidnight = (day: number) => {
    if (midnights.size > 50_000) midnights.clear();
    return midnights.get(day) ?? midnights.set(day, lookUp(day * DAY)).get(day)!;
  };
  const offsetAt = (instant: number) => {
    const day = Math.floor(instant / DAY);
    return atMidnight(day) === atMidnight(day + 1) ? atMidnight(day) : lookUp(instant);
  };
  return {
    id,
    toLocal: (instant) => instant + offsetAt(instant),
    toInstant(local) {
      const [before, after] = [offsetAt(local - DAY), offsetAt(local + DAY)];
      return offsetAt(local - before) !== before && offsetAt(local - after) === after ? local - after : local - before;
    },
  };
}

const zones = new Map<string, Zone>();

/** Takes an IANA name or an offset such as `GMT+08:00`. */
export function findZone(id: string): Zone | undefined {
  if (/^(UTC|GMT|Z|Etc\/UTC)$/.test(id)) return UTC;
  const offset = /^(?:GMT|UTC)?([+-])(\d\d?)(?::?(\d\d))?$/.exec(id);
  if (offset)
    return fixedZone(id, Number(`${offset[1]}1`) * (Number(offset[2]) * HOUR + Number(offset[3] ?? 0) * MINUTE));
  try {
    return zones.get(id) ?? zones.set(id, namedZone(id)).get(id);
  } catch {
    return undefined;
  }
}
