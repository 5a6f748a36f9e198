/** In `items`, every `stride`-th is a time, ascending. Gives the index of the first that is above `time`. */
export function firstAbove(items: readonly unknown[], stride: number, time: number): number {
  let high = items.length / stride;
  // Most records belong at the end.
  if (high === 0 || (items[items.length - stride] as number) <= time) return items.length;
  let low = 0;
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((items[middle * stride] as number) <= time) low = middle + 1;
    else high = middle;
  }
  return low * stride;
}

/** A set of times: none, one, or an ascending list. Most keys have one timer, which then needs no list. */
export type Times = undefined | number | number[];

export function withTime(times: Times, time: number): Times {
  if (times === undefined || times === time) return time;
  if (typeof times === 'number') return times < time ? [times, time] : [time, times];
  const at = firstAbove(times, 1, time);
  if (times[at - 1] === time) return times;
  if (at === times.length) times.push(time);
  else times.splice(at, 0, time);
  return times;
}

export function withoutTime(times: Times, time: number): Times {
  if (typeof times !== 'object') return times === time ? undefined : times;
  if (times[0] === time) times.shift();
  else {
    const at = firstAbove(times, 1, time) - 1;
    if (times[at] === time) times.splice(at, 1);
  }
  return times.length > 0 ? times : undefined;
}

export function earliestTime(times: Times): number | undefined {
  return typeof times === 'object' ? times[0] : times;
}
