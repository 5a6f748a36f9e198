import { buildGraph } from '../api/build.ts';
import { toMillis } from '../base/duration.ts';
import { failureOf } from '../base/errors.ts';
import { checkSavepointName } from '../checkpoints/savepoint.ts';
import { JobRun, notRunning } from '../execution/job-run.ts';
import { queryState, sampleRecords } from '../execution/queries.ts';
import { RunStatus } from '../execution/status.ts';
import type { Log } from '../operators/context.ts';
import { type CompiledJob, loadJob, userFrames } from '../process/load-job.ts';
import type { RunCommand, RunReport } from '../process/report.ts';
import { ENV, type RunConfig } from '../process/run-config.ts';
import type { OperatorPlan } from '../tasks/plan.ts';
import type { RunControl } from './control.ts';
import { WorkerPool } from './worker-pool.ts';

/** Loads the job, runs it on the workers, and answers for it. */
export class Coordinator implements RunControl {
  readonly workers: WorkerPool;
  private readonly config: RunConfig;
  private readonly log: Log;
  private readonly status = new RunStatus();
  private plan: OperatorPlan[] = [];
  private run: JobRun | undefined;
  /** What it was told while the job was still loading. */
  private readonly early: RunCommand[] = [];

  constructor(config: RunConfig, log: Log) {
    this.config = config;
    this.log = log;
    const events = { changed: () => this.status.update(), leaving: () => this.haltAtCheckpoint() };
    this.workers = new WorkerPool(config.workers, events, log);
  }

  /** Resolves when the phase is final. */
  async runJob(compiling: Promise<CompiledJob>): Promise<void> {
    const { name, params, parallelism } = this.config;
    let compiled: CompiledJob | undefined;
    try {
      compiled = await compiling;
      const stuckAfterMs = toMillis(process.env[ENV.stuckAfter] ?? '5m', ENV.stuckAfter);
      const graph = await buildGraph(await loadJob(compiled), { params, parallelism });
      this.plan = graph.plan;
      this.run = new JobRun(graph, this.workers, this.config, this.status, this.log);
      this.workers.setJob(
        { name, compiled, params, parallelism, plan: JSON.stringify(graph.plan), stuckAfterMs },
        graph.slots,
      );
    } catch (error) {
      const failure = failureOf(error, (stack) => (compiled ? userFrames(compiled, stack) : []));
      return this.status.fail({ ...failure, retryable: false }, { phase: 'failed' });
    }
    for (const command of this.early) this.run.command(command);
    await this.run.run();
  }

  /** For a process of the job that is about to go: then nothing is done twice. */
  async haltAtCheckpoint(): Promise<void> {
    await this.run?.checkpoint(true);
  }

  report(): RunReport {
    const { name, runId, parallelism, workers } = this.config;
    const subtasks = this.run?.attempt?.metrics.flat() ?? [];
    const byOperator = new Map(
      this.plan.map((operator) => [operator.name, { ...operator, subtasks: subtasks.slice(0, 0) }]),
    );
    for (const subtask of subtasks) byOperator.get(subtask.operator)?.subtasks.push(subtask);
    return {
      name,
      runId,
      version: this.status.version,
      parallelism,
      workers: { expected: workers, ready: this.workers.readyCount },
      ...this.status.fields,
      operators: [...byOperator.values()],
    };
  }

  onChange(listener: () => void): () => void {
    return this.status.onChange(listener);
  }

  command(command: RunCommand): void {
    const name = command.kind === 'savepoint' ? command.name : command.kind === 'stop' ? command.savepoint : undefined;
    if (name !== undefined) checkSavepointName(name);
    if (this.run) this.run.command(command);
    else if (this.status.fields.phase === 'loading') this.early.push(command);
    else if (command.kind === 'savepoint') throw notRunning();
  }

  checkpoints(): ReturnType<RunControl['checkpoints']> {
    const { recentCheckpoints, fields, failedCheckpoints } = this.status;
    const cleanupFailures = this.run?.archive.cleanupFailures ?? 0;
    return { recent: recentCheckpoints, completed: fields.checkpoints, failed: failedCheckpoints, cleanupFailures };
  }

  async queryState(name: string, key: unknown): Promise<string | undefined> {
    return queryState(this.running(), name, key);
  }

  async sample(operatorId: string): Promise<{ subtask: number; record: string }[]> {
    return sampleRecords(this.running(), operatorId);
  }

  private running(): JobRun {
    if (!this.run) throw notRunning();
    return this.run;
  }
}
