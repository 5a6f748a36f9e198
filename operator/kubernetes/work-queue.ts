const FIRST_RETRY_MS = 100;
const LONGEST_RETRY_MS = 30_000;
const MAX_TIMER_MS = 2 ** 31 - 1;

export interface QueueOptions {
  concurrency: number;
  /** Resolves with the time at which it wants to run again, if it does. */
  work(key: string): Promise<number | undefined>;
  onError(key: string, error: unknown): void;
}

/** Runs `work` for each key that was added: never twice at once for one key, and again with back-off if it rejects. */
export class WorkQueue {
  readonly #options: QueueOptions;
  readonly #waiting = new Set<string>();
  readonly #running = new Map<string, Promise<void>>();
  readonly #timers = new Map<string, NodeJS.Timeout>();
  readonly #failures = new Map<string, number>();
  #isClosed = false;

  constructor(options: QueueOptions) {
    this.#options = options;
  }

  get depth(): number {
    return this.#waiting.size;
  }

  add(key: string): void {
    if (this.#waiting.has(key)) return;
    this.#waiting.add(key);
    // Lets the rest of a burst of events arrive first.
    setImmediate(() => this.#pump());
  }

  /** Starts nothing more, and resolves when what is running has ended. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all(this.#running.values());
    for (const timer of this.#timers.values()) clearTimeout(timer);
  }

  #pump(): void {
    for (const key of this.#waiting) {
      if (this.#isClosed || this.#running.size >= this.#options.concurrency) return;
      if (this.#running.has(key)) continue;
      this.#waiting.delete(key);
      const ended = this.#run(key).then(() => {
        this.#running.delete(key);
        this.#pump();
      });
      this.#running.set(key, ended);
    }
  }

  async #run(key: string): Promise<void> {
    clearTimeout(this.#timers.get(key));
    this.#timers.delete(key);
    let againAt: number | undefined;
    try {
      againAt = await this.#options.work(key);
      this.#failures.delete(key);
    } catch (error) {
      const failures = this.#failures.get(key) ?? 0;
      this.#failures.set(key, failures + 1);
      againAt = Date.now() + Math.min(LONGEST_RETRY_MS, FIRST_RETRY_MS * 2 ** failures);
      this.#options.onError(key, error);
    }
    if (againAt === undefined) return;
    const waitMs = Math.min(MAX_TIMER_MS, Math.max(1, againAt - Date.now()));
    this.#timers.set(
      key,
      setTimeout(() => this.add(key), waitMs),
    );
  }
}
