// Storm's multilang protocol: JSON messages over standard input and output, each followed by a line "end".
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type Duration, JobError } from '../../api/index.ts';
import { excerpt } from '../common/bad-records.ts';
import { positiveMillis } from '../common/options.ts';
import { MAX_RECORD_BYTES } from '../formats/format.ts';
import { parseJson, stringifyJson } from '../formats/json-text.ts';
import type { OutputFields, StormConfig, TopologyContext } from './components.ts';
import { Subprocess } from './subprocess.ts';

/** A program with its arguments, or a line for the shell. */
export type ShellCommand = string | readonly string[];

export interface ShellOptions {
  /** Default: one field, `value`. */
  outputFields?: OutputFields;
  cwd?: string;
  env?: Record<string, string>;
  /** How long the component may leave a command or heartbeat unanswered. Default: 30s. */
  timeout?: Duration;
}

export interface Message {
  command?: string;
  pid?: number;
  id?: unknown;
  tuple?: unknown[];
  stream?: string;
  task?: number;
  need_task_ids?: boolean;
  msg?: string;
  level?: number;
  name?: string;
  params?: unknown;
}

const END = /\nend\r?\n/;
const LEVELS = ['debug', 'debug', 'info', 'warn', 'error'] as const;

export class Multilang {
  readonly timeoutMs: number;
  readonly #name: string;
  readonly #context: TopologyContext;
  readonly #process: Subprocess;
  readonly #pidDir = mkdtempSync(join(tmpdir(), 'millrace-storm-'));
  #unframed = '';
  #texts: string[] = [];
  #lastWords = '';
  #failure: JobError | undefined;
  #hasShakenHands = false;

  constructor(command: ShellCommand, { cwd, env, timeout = '30s' }: ShellOptions, context: TopologyContext) {
    this.timeoutMs = positiveMillis(timeout, 'timeout');
    this.#name = excerpt([command].flat().join(' '));
    this.#context = context;
    this.#process = new Subprocess(command, { cwd, env: { ...process.env, ...env } });
  }

  /** The first message. The component answers with its pid. */
  greeting(config: StormConfig, inputFields?: readonly string[]): object {
    const { topology, componentId, taskId, taskCount, streams } = this.#context;
    const context = {
      taskid: taskId,
      componentid: componentId,
      'task->component': Object.fromEntries(Array.from({ length: taskCount }, (_, index) => [index + 1, componentId])),
      streams: Object.keys(streams),
      'stream->outputfields': streams,
      'source->stream->fields': inputFields ? { input: { default: inputFields } } : {},
    };
    return { conf: { 'topology.name': topology, ...config }, context, pidDir: this.#pidDir };
  }

  send(...messages: unknown[]): void {
    this.#process.write(messages.map((message) => `${stringifyJson(message)}\nend\n`).join(''));
  }

  /** Gives `handle` each emit, ack and fail up to the next sync or pid. It blocks the thread. */
  untilSyncBlocking(handle: (message: Message) => void): void {
    for (const giveUpAt = Date.now() + this.timeoutMs; !this.#step(handle, giveUpAt, giveUpAt - Date.now()););
  }

  async untilSync(handle: (message: Message) => void): Promise<void> {
    for (const giveUpAt = Date.now() + this.timeoutMs; !this.#step(handle, giveUpAt, 0);) {
      if (this.#texts.length === 0) await this.#process.ready(giveUpAt - Date.now());
    }
  }

  async stop(): Promise<void> {
    await this.#process.stop();
    rmSync(this.#pidDir, { recursive: true, force: true });
  }

  #step(handle: (message: Message) => void, giveUpAt: number, waitMs: number): boolean {
    if (this.#failure) throw this.#failure;
    if (this.#texts.length === 0 && !this.#receive(waitMs) && Date.now() >= giveUpAt) {
      throw this.#fault(`did not answer in ${this.timeoutMs} ms`);
    }
    const text = this.#texts.shift();
    if (text === undefined) return false;
    const message = this.#parse(text);
    const { command, msg = '', level = 2, name, params } = message;
    if (command === 'log') this.#context.log[LEVELS[level] ?? 'info'](msg);
    else if (command === 'error') throw this.#fault(`reported an error: ${msg.trim()}`);
    else if (command === 'metrics') this.#context.metrics.gauge(String(name).replace(/\W/g, '_')).set(Number(params));
    else if (command === 'sync' || message.pid !== undefined) return (this.#hasShakenHands = true);
    else handle(message);
    // The tasks that get a tuple are not known when it is emitted.
    if (command === 'emit' && message.need_task_ids !== false && message.task === undefined) this.send([]);
    return false;
  }

  #receive(waitMs: number): boolean {
    const output = this.#process.take(waitMs);
    if (!output) return false;
    if ('ended' in output)
      throw this.#fault(`ended (${output.ended})${this.#lastWords && `: ${this.#lastWords.trim()}`}`);
    if ('stderr' in output) {
      this.#lastWords = (this.#lastWords + output.stderr).slice(-2000);
      this.#context.log.warn(output.stderr.trim());
      return true;
    }
    this.#texts = (this.#unframed + output.stdout).split(END);
    this.#unframed = this.#texts.pop()!;
    if (this.#unframed.length > MAX_RECORD_BYTES)
      throw this.#fault(`printed more than ${MAX_RECORD_BYTES} characters without an "end"`);
    return true;
  }

  #parse(text: string): Message {
    try {
      return { ...(parseJson(text, { maxDepth: 100, inexact: 'string' }) as Message) };
    } catch {
      throw this.#fault(
        `printed ${excerpt(text)}, which is no multilang message`,
        'Log with the Storm library, or to standard error.',
      );
    }
  }

  /** A component that never starts will not start next time either. */
  #fault(problem: string, fix?: string): JobError {
    const options = { code: 'ComponentFailed', fix, retryable: this.#hasShakenHands && !fix };
    return (this.#failure = new JobError(`The Storm component ${this.#name} ${problem}.`, options));
  }
}
