// The coordinators and workers of a local run, as child processes.
import { type ChildProcess, fork } from 'node:child_process';
import type { Readable } from 'node:stream';
import type { Process, ProcessId } from '../../operator/lifecycle/model.ts';
import { programPath } from '../../runtime/base/paths.ts';
import type { CoordinatorToParent, ParentToWorker, RunCommand, RunReport } from '../../runtime/process/report.ts';
import { hasColours } from '../../runtime/process/terminal.ts';

const KILL_AFTER_MS = 10_000;

export interface Child extends Process {
  handle: ChildProcess;
  rpcAddress?: string;
  httpUrl?: string;
  report?: RunReport;
}

export interface ChildEvents {
  changed(child: Child): void;
  /** It ended without being told to. `how` is a signal or an exit code. */
  lost(child: Child, how: string): void;
  /** If given, it gets what would have gone straight to the terminal. `stdout` is null if that goes elsewhere. */
  takeOutput?(stdout: Readable | null, stderr: Readable): void;
}

export class Children {
  readonly #all = new Set<Child>();
  readonly #events: ChildEvents;

  constructor(events: ChildEvents) {
    this.#events = events;
  }

  get all(): Child[] {
    return [...this.#all];
  }

  coordinatorOf(runId: string | undefined): Child | undefined {
    return this.all.find((child) => child.runId === runId && child.role === 'coordinator' && !child.ending);
  }

  /** A child exits when its channel closes, so none outlives this process, even after `kill -9`. */
  start(id: ProcessId, env: NodeJS.ProcessEnv): Child {
    const { takeOutput } = this.#events;
    const wayTo = ({ isTTY }: NodeJS.WriteStream) => (takeOutput && isTTY ? 'pipe' : 'inherit');
    const handle = fork(programPath(`runtime/${id.role}/main`), {
      env: takeOutput && process.stdout.isTTY && hasColours() ? { ...env, FORCE_COLOR: '1' } : env,
      // A second debugger could not have the same port.
      execArgv: process.execArgv.filter((flag) => !flag.startsWith('--inspect')),
      stdio: ['ignore', wayTo(process.stdout), wayTo(process.stderr), 'ipc'],
    });
    if (handle.stderr) takeOutput?.(handle.stdout, handle.stderr);
    const child: Child = { ...id, name: `${id.role} ${handle.pid}`, createdAt: Date.now(), crashes: 0, handle };
    this.#all.add(child);
    const onEnd = (how: string): void => {
      if (!this.#all.delete(child)) return;
      if (!child.ending) this.#events.lost(child, how);
      this.#events.changed(child);
    };
    handle.on('exit', (code, signal) => onEnd(signal ?? `exit code ${code}`));
    handle.on('error', (error) => handle.pid === undefined && onEnd(error.message));
    handle.on('message', (message: CoordinatorToParent) => this.#hear(child, message));
    this.#introduce(child);
    return child;
  }

  end(name: string): void {
    const child = this.all.find((candidate) => candidate.name === name);
    if (!child || child.ending) return;
    child.ending = true;
    if (child.handle.connected) child.handle.disconnect();
    const timer = setTimeout(() => child.handle.kill('SIGKILL'), KILL_AFTER_MS).unref();
    child.handle.once('exit', () => clearTimeout(timer));
  }

  command(runId: string, command: RunCommand): void {
    this.#send(this.coordinatorOf(runId), command);
  }

  /** A message to a process that has just died is lost with it, and its exit is handled. */
  #send(child: Child | undefined, message: RunCommand | ParentToWorker): void {
    if (child?.handle.connected) child.handle.send(message, () => {});
  }

  #introduce(worker: Child): void {
    const rpcAddress = this.coordinatorOf(worker.runId)?.rpcAddress;
    if (worker.role === 'worker' && rpcAddress) this.#send(worker, { kind: 'coordinator', rpcAddress });
  }

  #hear(child: Child, message: CoordinatorToParent): void {
    if (message.kind === 'listening') {
      child.rpcAddress = message.rpcAddress;
      for (const other of this.#all) if (other.runId === child.runId) this.#introduce(other);
    } else if (message.kind === 'serving') child.httpUrl = message.httpUrl;
    else if (message.kind === 'report') child.report = message.report;
    this.#events.changed(child);
  }
}
