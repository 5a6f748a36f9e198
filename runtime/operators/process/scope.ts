import { JobError } from '../../base/errors.ts';
import { copyValue } from '../../codec/copy.ts';
import type { Entry } from '../../state/entry.ts';

/** The current key of a process function, for the length of one call. */
export class KeyScope {
  entry: Entry | undefined = undefined;
  /** The record of this call. Nobody else holds it, so state may keep it as it is. */
  record: unknown = undefined;
  /** Run when the call ends. They copy objects that were put in state, so that no two keys share one. */
  readonly adoptions: (() => void)[] = [];

  current(): Entry {
    const { entry } = this;
    if (entry !== undefined) return entry;
    throw new JobError('Keyed state, timers and ctx.key were used where there is no current key.', {
      code: 'NoCurrentKey',
      fix: 'Use them in the handler of a keyed input or of a timer, and not in the set-up, a callback or after an await.',
    });
  }

  /** Whether `value` must be copied before state can call it its own. */
  private isForeign(value: unknown): boolean {
    return typeof value === 'object' ? value !== null && value !== this.record : typeof value === 'function';
  }

  own<T>(value: T): T {
    if (this.isForeign(value)) return copyValue(value, 'state');
    // A second use of the record must be a copy.
    if (value === this.record) this.record = undefined;
    return value;
  }

  adoptAll(): void {
    const { adoptions } = this;
    for (let at = 0; at < adoptions.length; at++) adoptions[at]();
    // Setting the length would free the list's room, for the next call to allocate again.
    while (adoptions.length > 0) adoptions.pop();
  }
}
