import { specialise } from '../base/specialise.ts';
import { toJson } from '../codec/show.ts';
import type { Push } from '../operators/operator.ts';

const SAMPLE_CHARACTERS = 2000;

/** Counts the records that pass one place, and lets the dashboard look at a few. */
export class Tap {
  count = 0;
  /** How many more records to sample. */
  wanted = 0;
  samples: string[] = [];

  sample(value: unknown): void {
    this.wanted--;
    try {
      const text = toJson(value);
      this.samples.push(
        text.length > SAMPLE_CHARACTERS ? JSON.stringify(`${text.slice(0, SAMPLE_CHARACTERS)}…`) : text,
      );
    } catch {
      // Looking must not fail the job. A record that cannot be shown is refused further on, with its field.
    }
  }
}

function tapTemplate(tap: Tap, push: Push): Push {
  return (value) => {
    tap.count++;
    if (tap.wanted > 0) tap.sample(value);
    push(value);
  };
}

export function tapped(tap: Tap, push: Push): Push {
  return specialise(tapTemplate)(tap, push);
}

function bothTemplate(first: Push, second: Push): Push {
  return (value) => {
    first(value);
    second(value);
  };
}

/** Calls each in order. */
export function fanOut(pushes: Push[]): Push {
  if (pushes.length === 0) return () => {};
  return pushes.reduce((first, second) => specialise(bothTemplate)(first, second));
}
