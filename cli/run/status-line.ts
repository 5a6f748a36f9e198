import type { Readable, Writable } from 'node:stream';

const CLEAR_LINE = '\r\x1b[K';
const NEWLINE = 10;
/** A longer line is passed on in pieces. */
const MAX_HELD_BYTES = 1 << 20;

/** The last line of the terminal. All else that goes there must pass through this, which writes it above. */
export class StatusLine {
  #text = '';

  show(text: string): void {
    if (text === this.#text) return;
    this.#text = text;
    process.stderr.write(CLEAR_LINE + this.#fitted());
  }

  writeAbove(target: Writable, lines: string | Uint8Array): void {
    if (this.#text) process.stderr.write(CLEAR_LINE);
    target.write(lines);
    if (this.#text) process.stderr.write(this.#fitted());
  }

  /** Passes on whole lines only, because the status would erase one that is unfinished. */
  forward(source: Readable, target: Writable): void {
    let held: Buffer = Buffer.alloc(0);
    source.on('data', (chunk: Buffer) => {
      held = Buffer.concat([held, chunk]);
      const end = held.length > MAX_HELD_BYTES ? held.length : held.lastIndexOf(NEWLINE) + 1;
      if (end > 0) this.writeAbove(target, held.subarray(0, end));
      held = held.subarray(end);
    });
    source.on('end', () => held.length > 0 && this.writeAbove(target, `${held}\n`));
  }

  /** A line that wraps could not be erased. */
  #fitted(): string {
    return this.#text.slice(0, (process.stderr.columns || 80) - 1);
  }
}
