// Tells the user on standard error how a local run is doing. Standard output belongs to the job.
import type { Readable } from 'node:stream';
import type { Notice } from '../../operator/lifecycle/model.ts';
import { paint, printable } from '../../runtime/process/terminal.ts';
import type { RunReport } from '../../runtime/process/report.ts';
import { ENV } from '../../runtime/process/run-config.ts';
import type { Outcome } from './driver.ts';
import { followProgress } from './progress.ts';
import { StatusLine } from './status-line.ts';

const ALWAYS_TOLD = ['ProcessLost', 'NoSavepoint', 'Autoscaled'];

export class Narrator {
  /** Set while a progress line is shown, which the processes must not write over. */
  readonly takeOutput?: (stdout: Readable | null, stderr: Readable) => void;

  readonly #isWatching: boolean;
  readonly #line = new StatusLine();
  readonly #progress?: (report: RunReport) => string;
  #dashboard = '';
  #last: RunReport | undefined;
  #announcedRun: string | undefined;

  constructor({ watch = false, progress }: { watch?: boolean; progress: boolean }) {
    this.#isWatching = watch;
    if (!progress || !process.stderr.isTTY || process.env.TERM === 'dumb') return;
    this.#progress = followProgress();
    this.takeOutput = (stdout, stderr) => {
      if (stdout) this.#line.forward(stdout, process.stdout);
      this.#line.forward(stderr, process.stderr);
    };
  }

  say(message: string): void {
    this.#line.writeAbove(process.stderr, `${message}\n`);
  }

  serving(url: string, token: string): void {
    // Anything but a terminal may be a log, and a token that the user chose may guard more than this run.
    const mayShowToken = process.stderr.isTTY && !process.env[ENV.token];
    this.#dashboard = mayShowToken ? `${url}/#token=${token}` : url;
  }

  report(report: RunReport): void {
    const { runId, phase } = report;
    this.#line.show(this.#progress?.(report) ?? '');
    if (runId !== this.#announcedRun && (phase === 'running' || phase === 'finished')) this.#announce(report);
    const isNews = phase !== this.#last?.phase || runId !== this.#last.runId;
    if (this.#isWatching && isNews && phase === 'finished') this.say('The job has finished. Waiting for a change.');
    this.#last = report;
  }

  notice({ type, reason, message }: Notice): void {
    if (ALWAYS_TOLD.includes(reason)) this.say(message);
    else if (this.#isWatching && type === 'Warning' && reason !== 'OutputClosed') this.refusedEdit(message);
  }

  refusedEdit(message: string): void {
    this.#complain(message);
    this.say(this.#last?.phase === 'running' ? 'The last good version keeps running.' : 'Waiting for a change.');
  }

  /** Gives the exit code. */
  end(outcome: Outcome): number {
    this.#line.show('');
    if (outcome.kind === 'stopped' && outcome.savepointUrl) {
      this.say(`Stopped with the savepoint ${outcome.savepointUrl}`);
    }
    // A reader such as `head` has had enough.
    if (outcome.kind !== 'failed' || outcome.problem.reason === 'OutputClosed') return 0;
    this.#complain(outcome.problem.message);
    return 1;
  }

  #announce({ name, runId, phase, restoredFrom }: RunReport): void {
    const isFirst = this.#announcedRun === undefined;
    this.#announcedRun = runId;
    if (isFirst) {
      if (restoredFrom) this.say(`Resumed from ${restoredFrom.url}. Use --fresh to start without state.`);
      if (phase === 'running') this.say(`Running ${name}. Dashboard: ${this.#dashboard}`);
    } else if (this.#isWatching) {
      this.say(paint('green', restoredFrom ? 'Reloaded, with the state kept.' : 'Reloaded, from the start.'));
    }
  }

  #complain(message: string): void {
    this.say(printable(message).replace(/.+/, (firstLine) => paint('red', firstLine)));
  }
}
