// A bolt's `execute` is synchronous, and Node cannot wait for a pipe in that way. So a thread owns the child, and
// passes on what it prints through a port, which can be read while waiting on a shared counter.
import { MessageChannel, type MessagePort, receiveMessageOnPort, Worker } from 'node:worker_threads';
import { once } from 'node:events';
import { withDeadline } from '../common/service.ts';

export type Output = { stdout: string } | { stderr: string } | { ended: string };

const GRACE_MS = 2000;

const RELAY = `
import('node:worker_threads').then(async ({ workerData: { command, options, port, counter, graceMs } }) => {
  const { spawn } = await import('node:child_process');
  const child = typeof command === 'string' ? spawn(command, { ...options, shell: true }) : spawn(command[0], command.slice(1), options);
  const pass = (output) => { port.postMessage(output); Atomics.add(counter, 0, 1); Atomics.notify(counter, 0); };
  for (const name of ['stdout', 'stderr']) child[name].setEncoding('utf8').on('data', (text) => pass({ [name]: text }));
  child.stdin.on('error', () => {});
  child.on('error', (error) => pass({ ended: error.message }));
  child.on('close', (code, signal) => { pass({ ended: signal ?? 'exit code ' + code }); port.close(); });
  port.on('message', (text) => {
    if (text !== null) return child.stdin.write(text);
    child.stdin.end();
    setTimeout(() => { child.kill('SIGKILL'); child.stdout.destroy(); child.stderr.destroy(); }, graceMs).unref();
  });
});`;

export class Subprocess {
  readonly #port: MessagePort;
  readonly #counter = new Int32Array(new SharedArrayBuffer(4));
  readonly #exited: Promise<unknown>;
  readonly #worker: Worker;
  #taken = 0;

  constructor(command: string | readonly string[], options: { cwd?: string; env: NodeJS.ProcessEnv }) {
    const { port1, port2: port } = new MessageChannel();
    this.#port = port1;
    const workerData = { command, options, port, counter: this.#counter, graceMs: GRACE_MS };
    this.#worker = new Worker(RELAY, { eval: true, execArgv: [], workerData, transferList: [port] });
    this.#exited = once(this.#worker, 'exit').catch(() => {});
  }

  write(text: string): void {
    this.#port.postMessage(text);
  }

  /** Blocks the thread until there is output. Undefined if none comes in time. */
  take(waitMs: number): Output | undefined {
    if (Atomics.wait(this.#counter, 0, this.#taken, waitMs) === 'timed-out') return undefined;
    const output = receiveMessageOnPort(this.#port)?.message;
    if (output) this.#taken = (this.#taken + 1) | 0;
    return output;
  }

  /** Resolves when `take` would not block, or when the time is up. */
  async ready(waitMs: number): Promise<void> {
    await Atomics.waitAsync(this.#counter, 0, this.#taken, waitMs).value;
  }

  /** Closes its input, which is how Storm components are told to go, and kills it if it stays. */
  async stop(): Promise<void> {
    this.#port.postMessage(null);
    await withDeadline(GRACE_MS * 3, this.#exited).catch(() => this.#worker.terminate());
  }
}
