/** The ids of the latest messages, in lists that never change, so that each position can share them. */
export class RecentIds {
  #lists: (readonly string[])[] = [];
  #newest: string[] = [];
  #size = 0;
  readonly #counts = new Map<string, number>();
  readonly #capacity: number;

  constructor(capacity: number, saved: readonly (readonly string[])[] = []) {
    this.#capacity = capacity;
    for (const list of saved) {
      for (const id of list) this.add(id);
      this.#lists.push(this.#newest.splice(0));
    }
  }

  has(id: string): boolean {
    return this.#counts.has(id);
  }

  add(id: string): void {
    this.#newest.push(id);
    this.#size++;
    this.#counts.set(id, (this.#counts.get(id) ?? 0) + 1);
  }

  /** Forgets the oldest ids beyond the capacity, and gives the rest. */
  save(): (readonly string[])[] {
    const lists = this.#lists;
    // Slow queues give many short lists, which are joined so that a position stays cheap to make.
    const short = lists.length > 0 && lists.at(-1)!.length < 200 ? lists.pop()! : [];
    lists.push(short.concat(this.#newest.splice(0)));
    while (lists.length > 1 && this.#size - lists[0].length >= this.#capacity) {
      for (const id of lists.shift()!) {
        this.#size--;
        if (this.#counts.get(id) === 1) this.#counts.delete(id);
        else this.#counts.set(id, this.#counts.get(id)! - 1);
      }
    }
    return [...lists];
  }
}
