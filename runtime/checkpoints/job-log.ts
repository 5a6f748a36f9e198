// A job's history is one numbered row of small files, each created only if its number is free. A coordinator first
// adds a claim. An older one then finds its next number taken, for ever, because claims are never deleted.
import { JobError } from '../base/errors.ts';
import type { ObjectStore } from '../storage/object-store.ts';
import { damaged, DAMAGED, seal, type Snapshot, unseal } from './format.ts';

/** Every entry repeats this, so the newest alone says where the job stands. */
export interface JobStanding {
  runId: string;
  /** The coordinator process that wrote it. */
  owner: string;
  jobId: string;
  /** What a start restores: the number of a checkpoint's entry, or the URL of a snapshot that was asked for. */
  base?: number | string;
  /** The entries of the checkpoints that are kept, oldest first. */
  retained: number[];
  /** The entries of checkpoints that are no longer kept, and may still exist. */
  garbage: number[];
  /** The requests to start afresh or from a snapshot that have been carried out. */
  applied: string[];
}

export type LogEvent =
  { kind: 'claim' } | { kind: 'checkpoint'; snapshot: Snapshot } | { kind: 'finished' | 'stopped' };
export type LogEntry = JobStanding & LogEvent;

export interface LogHead {
  /** The highest number that is or was taken. 0 for a new job. */
  last: number;
  /** The newest entry that can be read. */
  entry?: LogEntry;
  /** Why that is not the newest of all. */
  damage?: JobError;
}

export type LogStore = Pick<ObjectStore, 'url' | 'get' | 'put' | 'create' | 'list'>;

/** Names the newest entry, so that its loss is noticed. It may lag. */
const HINT_KEY = 'newest.json';
export const FENCED = 'Fenced';

export const logKey = (number: number): string => `log/${String(number).padStart(12, '0')}.json`;

function fenced(): JobError {
  return new JobError('Another coordinator has taken this job over.', {
    code: FENCED,
    fix: 'Run each job once for each storage folder, or give the other run another name.',
  });
}

export const hasCode = (error: unknown, code: string): error is JobError =>
  error instanceof JobError && error.code === code;

export async function readLogEntry(store: LogStore, number: number): Promise<LogEntry> {
  const url = `${store.url}/${logKey(number)}`;
  const bytes = await store.get(logKey(number));
  if (!bytes) throw damaged(url, 'is missing');
  return unseal(bytes, url);
}

async function listNumbers(store: LogStore): Promise<number[]> {
  const names = (await store.list('log/')).map(({ key }) => /^log\/(\d{12})\.json$/.exec(key)?.[1]);
  return names.filter((name) => name !== undefined).map(Number);
}

async function readHint(store: LogStore): Promise<number> {
  const bytes = await store.get(HINT_KEY);
  return Number(/^\{"entry":(\d+)\}/.exec(Buffer.from(bytes ?? []).toString())?.[1] ?? 0);
}

export async function readLogHead(store: LogStore): Promise<LogHead> {
  for (;;) {
    const hinted = await readHint(store);
    const numbers = await listNumbers(store);
    const last = Math.max(hinted, numbers.at(-1) ?? 0);
    let damage: JobError | undefined;
    let entry: LogEntry | undefined;
    for (const number of last === 0 ? [] : new Set([last, ...numbers.toReversed()])) {
      try {
        entry = await readLogEntry(store, number);
        break;
      } catch (error) {
        if (!hasCode(error, DAMAGED)) throw error;
        damage ??= error;
      }
    }
    // A running job may have moved on and cleaned up in between.
    if (!damage || ((await listNumbers(store)).at(-1) ?? 0) <= last) return { last, entry, damage };
  }
}

/** One coordinator's hold on the log. Its calls must not overlap. */
export class JobLog {
  standing: JobStanding | undefined;
  private readonly store: LogStore;
  private next = 0;
  /** A write that failed, and may have landed or may yet. Nothing else may use its number. */
  private inDoubt: { entry: LogEntry; bytes: Uint8Array } | undefined;

  constructor(store: LogStore) {
    this.store = store;
  }

  /** Takes the job over, and gives the epoch. `decide` may be asked several times, and may throw to write nothing. */
  async claim(decide: (head: LogHead) => Promise<JobStanding>): Promise<number> {
    for (;;) {
      const head = await readLogHead(this.store);
      const standing = await decide(head);
      const number = head.last + 1;
      if (!(await this.store.create(logKey(number), seal({ ...standing, kind: 'claim' })))) continue;
      // After a long pause the number may have been free only because its checkpoint was cleaned up.
      if ((await listNumbers(this.store)).at(-1) !== number) continue;
      this.next = number;
      this.accept(standing);
      return number;
    }
  }

  /** Starts a new epoch after this coordinator's own last one, unless another has claimed the job since. */
  async renew(): Promise<number> {
    return this.append(() => ({ ...this.standing!, kind: 'claim' }));
  }

  /** A checkpoint exists once this has resolved. Gives the number of its entry. */
  checkpoint(snapshot: Snapshot, retain: number): Promise<number> {
    return this.append((number) => {
      const standing = this.standing!;
      const all = [...standing.retained, number];
      const garbage = [...standing.garbage, ...all.slice(0, -retain)];
      return { ...standing, base: number, retained: all.slice(-retain), garbage, kind: 'checkpoint', snapshot };
    });
  }

  async end(kind: 'finished' | 'stopped'): Promise<void> {
    await this.append(() => ({ ...this.standing!, kind }));
  }

  /** These entries are known to be deleted. */
  forget(deleted: number[]): void {
    this.standing!.garbage = this.standing!.garbage.filter((number) => !deleted.includes(number));
  }

  async writeHint(): Promise<void> {
    await this.store.put(HINT_KEY, Buffer.from(`{"entry":${this.next - 1}}\n`));
  }

  private async append(make: (number: number) => LogEntry): Promise<number> {
    if (this.inDoubt) await this.settle();
    const number = this.next;
    const entry = make(number);
    this.inDoubt = { entry, bytes: seal(entry) };
    await this.settle();
    return number;
  }

  private async settle(): Promise<void> {
    const { entry, bytes } = this.inDoubt!;
    if (!(await this.store.create(logKey(this.next), bytes))) throw fenced();
    this.accept(entry);
  }

  private accept({ runId, owner, jobId, base, retained, garbage, applied }: JobStanding): void {
    this.standing = { runId, owner, jobId, base, retained, garbage, applied };
    this.inDoubt = undefined;
    this.next++;
  }
}
