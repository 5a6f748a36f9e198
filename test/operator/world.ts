// A model of all that surrounds `decide`: pods, coordinators, storage, and a driver that can be killed after any write.
import { decide } from '../../operator/lifecycle/decide.ts';
import { revisionHash, revisionOf } from '../../operator/lifecycle/revision.ts';

const TICK_MS = 1000;
const START_TICKS = 2;
const END_TICKS = 2;
const FINAL = ['stopped', 'finished', 'failed', 'fenced'];
export const STORAGE = { url: 's3://bucket/state' };

const thrown = { code: 'UserError', message: 'It is broken.', retryable: true, operator: 'counts' };

/**
 * A spec's image says how its version behaves: `unpullable`, `uncompilable`, `throws` (after its start), `fails` (for
 * good, after its start), `hangs` (when told to stop), `finishes`, `young` (no checkpoint before its stop), or
 * anything else for one that runs.
 */
export class World {
  now = Date.parse('2030-01-01T00:00:00Z');
  spec;
  status = {};
  uid = 'first';
  generation = 0;
  deletedAt;
  isReleased = false;
  processes = [];
  load;
  refusal;
  problem;
  writes = 0;
  /** The driver dies after this write, and its successor comes `downTicks` later. */
  killAfter = Infinity;
  downTicks = 0;
  storage = { checkpoint: 0, owner: undefined, isStopped: false, applied: new Set(), savepoints: [], sweeps: [] };
  /** Each run that took over the job, and the state that it began with. */
  starts = [];
  /** Ticks in which nothing ran, since the first start. */
  idleTicks = 0;
  #images = new Map();
  #revision;
  #recheckAt;
  #quietTicks = 0;
  #asleep = 0;
  #pids = 0;

  constructor(spec = {}) {
    this.spec = { job: { entry: 'job.ts' }, image: 'v1' };
    this.patch(spec);
  }

  patch(fields) {
    this.spec = JSON.parse(JSON.stringify({ ...this.spec, ...fields }));
    const { image, storage = STORAGE } = this.spec;
    this.#revision = revisionHash(revisionOf(this.spec, { image, storage }));
    this.#images.set(this.#revision, image);
    this.generation += 1;
    return this;
  }

  get verdict() {
    return this.status.conditions.find(({ status }) => status === 'True');
  }

  get live() {
    return this.processes.filter(({ ending }) => !ending);
  }

  get running() {
    return this.live.filter(({ report }) => report?.phase === 'running');
  }

  /** What a user would see. It does not depend on how long anything took. */
  get outcome() {
    return {
      phase: this.status.phase,
      condition: `${this.verdict.type}: ${this.verdict.reason}`,
      running: this.running.map(({ image, run }) => `${image} x${run.parallelism}`),
      pods: this.live.length,
      starts: this.starts,
      savepoints: this.storage.savepoints.map((name) => name.split('-')[0]),
      sweeps: [...new Set(this.storage.sweeps)],
      isReleased: this.isReleased,
    };
  }

  /** Removes pods at once, as a forced deletion does. */
  kill(role) {
    const doomed = this.live.find((process) => process.role === role);
    this.processes = this.processes.filter((process) => process !== doomed);
    return this;
  }

  evict(role) {
    this.#end(
      Object.assign(
        this.live.find((process) => process.role === role),
        { evictedAt: this.now },
      ),
    );
    return this;
  }

  delete() {
    this.deletedAt = this.now;
    return this;
  }

  recreate() {
    for (const process of this.live) this.#end(process);
    Object.assign(this, { uid: `${this.uid}+`, status: {}, generation: 1 });
    return this;
  }

  run(seconds = 30) {
    for (let tick = 0; tick < seconds; tick++) this.#tick(TICK_MS);
    return this;
  }

  /** Like `run`, but quicker: while nothing happens it jumps to the time that the driver has asked for. */
  settle(seconds) {
    for (const end = this.now + seconds * TICK_MS; this.now < end;) {
      const isQuiet = this.#quietTicks > START_TICKS + 3 && this.#asleep === 0;
      this.#tick(isQuiet ? Math.max(TICK_MS, Math.min(end, this.#recheckAt ?? end) - this.now) : TICK_MS);
    }
    return this;
  }

  /** Makes the next steps of `settle` small. */
  disturb() {
    this.#quietTicks = 0;
    return this;
  }

  #tick(ms) {
    this.now += ms;
    this.#quietTicks += 1;
    this.processes = this.processes.filter(({ goneAt = Infinity }) => goneAt > this.now);
    for (const process of this.live) this.#live(process);
    if (this.#asleep > 0) this.disturb().#asleep -= 1;
    else if (!this.isReleased) this.#reconcile();
    if (this.starts.length > 0 && this.running.length === 0) this.idleTicks += 1;
  }

  #observe() {
    const { now, uid, generation, deletedAt, load, problem, spec } = this;
    const processes = this.processes.filter((process) => process.uid === uid);
    const reporting = processes.filter(({ report, ending }) => report && !ending);
    const { current, next } = this.status.lifecycle ?? {};
    return {
      ...{ now, uid, generation, deletedAt, load, processes },
      wanted: problem ? { problem } : { revision: this.#revision, storageUrl: (spec.storage ?? STORAGE).url },
      reports: Object.fromEntries(reporting.map(({ runId, pid, report }) => [runId, { from: `${pid}`, report }])),
      refusals: { [next?.id ?? current?.id]: this.refusal, [`${current?.id}-state`]: this.refusal },
    };
  }

  #reconcile() {
    const { status, actions, recheckAt } = decide(this.spec, this.status, this.#observe());
    if (status.conditions.filter((condition) => condition.status === 'True').length !== 1) {
      throw new Error('Exactly one condition must be true.');
    }
    this.#recheckAt = recheckAt;
    if (JSON.stringify(status) !== JSON.stringify(this.status)) {
      const isNews = JSON.stringify(status.lifecycle) !== JSON.stringify(this.status.lifecycle);
      if (isNews) this.disturb();
      this.status = status;
      if (this.#diesOfWrite()) return;
    }
    for (const action of actions) {
      // A job that hangs is told again and again, to no effect.
      if (action.command?.kind === 'stop' && this.running[0]?.image === 'hangs') continue;
      this.disturb().#act(action);
      if (this.#diesOfWrite()) return;
    }
  }

  #diesOfWrite() {
    if (++this.writes !== this.killAfter) return false;
    this.disturb().#asleep = this.downTicks;
    return true;
  }

  #act(action) {
    if (action.kind === 'release') this.isReleased = true;
    if (action.kind === 'delete') this.#end(this.processes.find(({ name }) => name === action.name));
    if (action.kind === 'command') {
      this.#obey(
        this.live.find(({ runId, report }) => report && runId === action.runId),
        action.command,
      );
    }
    if (action.kind !== 'create' || this.refusal) return;
    const { runId, role, index, attempt } = action.process;
    const name = [runId, role, index, attempt].join('-');
    if (this.processes.some((process) => process.name === name)) throw new Error(`${name} exists.`);
    const { current, next } = this.status.lifecycle;
    const run = next?.id === runId ? next : current;
    const image = this.#images.get(run.revision);
    const made = { name, createdAt: this.now, crashes: 0, node: 'node', pid: this.#pids++, uid: this.uid };
    this.processes.push({ ...action.process, ...made, run, image, sweep: action.sweep });
  }

  #end(process) {
    Object.assign(process, { ending: true, exit: undefined, goneAt: this.now + END_TICKS * TICK_MS });
  }

  #snapshot(url = `checkpoint-${this.storage.checkpoint}`) {
    return { id: this.storage.checkpoint, time: new Date(this.now).toISOString(), url };
  }

  #stateFor({ freshOnce, restoreFrom }) {
    const { applied, checkpoint } = this.storage;
    if (restoreFrom && !applied.has(restoreFrom.once)) return restoreFrom.url.replace(/-.*/, '');
    return (freshOnce && !applied.has(freshOnce)) || checkpoint === 0 ? 'nothing' : 'the newest';
  }

  #start(process) {
    const { report, run, image } = process;
    const others = this.running.filter((other) => other.image !== 'hangs');
    if (others.length > 0) throw new Error(`${process.name} started while ${others[0].name} ran.`);
    const from = this.#stateFor(run);
    if (this.storage.owner !== run.id) this.starts.push(`${image} x${run.parallelism} from ${from}`);
    this.storage.applied.add(run.freshOnce).add(run.restoreFrom?.once);
    Object.assign(this.storage, { owner: run.id, isStopped: false });
    report.phase = 'running';
  }

  #checkpoint(report) {
    this.storage.checkpoint += 1;
    report.checkpoints += 1;
    Object.assign(report, { lastCheckpoint: this.#snapshot(), failure: undefined });
  }

  #save(report, name) {
    if (report.savepoints.some((savepoint) => savepoint.name === name)) return;
    if (!this.storage.savepoints.includes(name)) this.storage.savepoints.push(name);
    report.lastSavepoint = this.#snapshot(name);
    report.savepoints.push({ name, phase: 'completed', snapshot: report.lastSavepoint });
  }

  #obey(process, command) {
    const { report, image } = process;
    if (command.kind === 'start' && report.phase === 'standby') this.#start(process);
    if (command.kind === 'savepoint') this.#save(report, command.name);
    if (command.kind !== 'stop' || image === 'hangs' || FINAL.includes(report.phase)) return;
    process.savepoint = report.phase === 'running' ? command.savepoint : undefined;
    report.phase = 'stopping';
  }

  #live(process) {
    const { role, run, image, createdAt, sweep } = process;
    if (this.now - createdAt < START_TICKS * TICK_MS) return;
    if (image === 'unpullable') return void (process.problem = { reason: 'ErrImagePull', message: 'Cannot pull.' });
    if (sweep) {
      this.storage.sweeps.push(sweep.kind);
      Object.assign(process, { ending: true, exit: 'succeeded' });
    }
    if (role !== 'coordinator') return;
    const report = (process.report ??= { phase: 'loading', restarts: 0, checkpoints: 0, savepoints: [], failures: [] });
    const isWhole = this.live.filter(({ runId }) => runId === run.id).length > run.workers;
    if (report.phase === 'loading' && image === 'uncompilable') {
      Object.assign(report, { phase: 'failed', failure: { code: 'CompileError', message: 'job.ts:1:1' } });
    } else if (report.phase === 'loading' && isWhole) {
      report.phase = 'standby';
      if (this.#stateFor(run) !== 'nothing') report.restoredFrom = this.#snapshot();
      if (this.storage.owner === run.id && !this.storage.isStopped) this.#start(process);
    } else if (report.phase === 'stopping') {
      if (image === 'young') this.#checkpoint(report);
      if (process.savepoint) this.#save(report, process.savepoint);
      this.storage.isStopped = true;
      report.phase = 'stopped';
    } else if (report.phase === 'running' || report.phase === 'restarting') {
      this.#work(process, isWhole);
    }
  }

  #work({ report, run, image }, isWhole) {
    if (this.storage.owner !== run.id) report.phase = 'fenced';
    else if (image === 'fails') Object.assign(report, { phase: 'failed', failure: thrown });
    else if (image === 'throws' || !isWhole) {
      if (report.phase === 'restarting' && !isWhole) return;
      report.failure = isWhole ? thrown : { code: 'WorkerLost', message: 'A worker was lost.', retryable: true };
      report.failures.push(report.failure);
      report.restarts += 1;
      report.phase = 'restarting';
    } else if (image !== 'young') {
      this.#checkpoint(report);
      report.phase = image === 'finishes' && report.checkpoints >= 3 ? 'finished' : 'running';
    }
  }
}
