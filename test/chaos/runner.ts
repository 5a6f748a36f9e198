// Injects faults, picked by a seed, into a job that runs as real processes against the rig's S3 server. The seed fixes
// the faults and their order, but not the moments that they hit.
import { setTimeout as sleep } from 'node:timers/promises';
import { ENV } from '../../runtime/process/run-config.ts';
import { httpProxy } from '../services/support/http-proxy.ts';
import { S3_ENV, s3Settings } from '../services/support/rig.ts';
import { seeded } from '../support/seeded.ts';
import { Run, runConfig, until } from './processes.ts';

const HEARTBEAT_TIMEOUT_MS = 2000;

/** Requests at which a fault may be aimed. */
const MOMENTS = {
  'a state upload': /^PUT .*\/state\//,
  'the write of a checkpoint': /^PUT .*\/log\//,
  'a commit of the sink': /^(PUT|POST) .*\/part-/,
  'a clean-up': /^(DELETE |POST .*\?delete)/,
};

class Chaos {
  run;
  old = [];

  constructor(options, proxy) {
    this.options = options;
    this.proxy = proxy;
    this.random = seeded(options.seed);
  }

  async startRun(changes = {}) {
    const { job, params, storage, mode, env, onLog } = this.options;
    const { random } = this;
    const parallelism = random.between(1, 4);
    const config = runConfig(
      job,
      { url: storage.url, region: storage.region, endpoint: this.proxy.url },
      {
        params,
        parallelism,
        maxParallelism: 12,
        workers: Math.min(parallelism, random.between(1, 2)),
        stateBackend: random.pick(['memory', 'disk']),
        checkpoints: { mode, timeoutMs: 8000 },
        ...this.options.config,
        ...changes,
      },
    );
    const variables = {
      ...S3_ENV,
      AWS_ENDPOINT_URL: this.proxy.url,
      [ENV.heartbeatTimeout]: String(HEARTBEAT_TIMEOUT_MS),
      ...env,
    };
    this.run = await new Run(config, variables, onLog).start();
  }

  /** Holds the next such request, or its reply, while `strike` runs. */
  async during(moment, strike) {
    const { proxy, random } = this;
    const outcome = random.pick([undefined, undefined, 'drop-reply']);
    let struck;
    proxy.fault = async ({ method, url }) => {
      if (struck || !MOMENTS[moment].test(`${method} ${url}`)) return undefined;
      struck = strike();
      await Promise.race([struck, sleep(300)]);
      return outcome;
    };
    await until(() => struck, moment, 3000).catch(() => {});
    proxy.fault = () => undefined;
    await (struck ?? strike());
  }

  /** Takes fencing out: once another run writes to the log, `old` is told that its own writes succeed. Nothing is deleted. */
  unfence(old) {
    let isReplaced = false;
    this.proxy.fault = ({ method, url, body }) => {
      const request = `${method} ${url}`;
      if (MOMENTS['a clean-up'].test(request)) return { status: 200, body: '<DeleteResult></DeleteResult>' };
      if (!MOMENTS['the write of a checkpoint'].test(request)) return undefined;
      const isOld = body.includes(old.config.runId);
      isReplaced ||= !isOld;
      return isOld && isReplaced ? { status: 200 } : undefined;
    };
  }

  async recover() {
    await this.run.checkpoints();
    if (this.run.isOver)
      throw new Error(`The job ended as ${this.run.report.phase}: ${JSON.stringify(this.run.report.failure)}`);
  }

  get worker() {
    return this.run.workers[this.random.below(2) % this.run.workers.length];
  }

  /** Sometimes within the heartbeat timeout, and sometimes past it. */
  aWhile() {
    return sleep(this.random.pick([200, 700, HEARTBEAT_TIMEOUT_MS * 1.5]));
  }
}

const signal = (children, name) => children.forEach((child) => child.kill(name));

const FAULTS = {
  async 'kill a worker'({ run, worker }) {
    worker.kill('SIGKILL');
    await run.startWorker(run.workers.indexOf(worker));
  },
  async 'kill the coordinator'({ run }) {
    run.coordinator.kill('SIGKILL');
    run.startCoordinator();
  },
  async 'pause a process'(chaos) {
    const child = chaos.random.chance(0.5) ? chaos.worker : chaos.run.coordinator;
    child.kill('SIGSTOP');
    await chaos.aWhile();
    child.kill('SIGCONT');
  },
  async 'replace a paused worker, then wake it'(chaos) {
    const { run, worker } = chaos;
    worker.kill('SIGSTOP');
    signal(run.strays.splice(0, Infinity, worker), 'SIGKILL');
    await run.startWorker(run.workers.indexOf(worker));
    await chaos.recover();
    worker.kill('SIGCONT');
  },
  async 'start a new run beside the old'(chaos) {
    await chaos.recover();
    const old = chaos.run;
    const { fencing } = chaos.options;
    if (!fencing) chaos.unfence(old);
    const paused = fencing ? chaos.random.pick([[], [old.coordinator], [old.coordinator, ...old.workers]]) : [];
    signal(paused, 'SIGSTOP');
    chaos.old.push(old);
    await chaos.startRun();
    await chaos.recover();
    signal(paused, 'SIGCONT');
    await (fencing ? old.ended() : old.checkpoints(3));
    if (fencing && old.report.phase !== 'fenced')
      throw new Error(`The old run is ${old.report.phase}: ${JSON.stringify(old.report.failure)}`);
    await old.kill();
    chaos.proxy.fault = () => undefined;
  },
  async 'cut a connection'({ worker, random }) {
    worker[random.pick(['data', 'control'])]?.cut();
  },
  async 'silence a connection'(chaos) {
    const link = chaos.worker[chaos.random.pick(['data', 'control'])];
    link?.hold();
    await chaos.aWhile();
    link?.release();
  },
  async 'take S3 away'(chaos) {
    const slowDown = { status: 503, body: '<Error><Code>SlowDown</Code></Error>' };
    const how = chaos.random.pick([slowDown, 'drop-reply', 'delay']);
    const over = chaos.aWhile();
    chaos.proxy.fault = () => (how === 'delay' ? over : how);
    await over;
    chaos.proxy.fault = () => undefined;
  },
  async rescale(chaos) {
    const old = chaos.run;
    const savepoint = chaos.random.chance(0.5) ? `before-${old.config.runId}` : undefined;
    await until(() => old.report, 'a report');
    old.command({ kind: 'stop', savepoint });
    // Sometimes the old run is killed in the middle of stopping.
    await (chaos.random.chance(0.3) ? sleep(chaos.random.below(100)) : old.ended());
    await old.kill();
    const saved =
      old.report.phase === 'stopped' && old.report.savepoints.find(({ name }) => name === savepoint)?.snapshot;
    await chaos.startRun(saved ? { restoreFrom: { url: saved.url, once: savepoint } } : {});
  },
};
const USUAL = [...Object.keys(FAULTS), 'kill a worker', 'kill the coordinator', 'cut a connection', 'take S3 away'];
const AIMED = ['kill a worker', 'kill the coordinator', 'pause a process', 'cut a connection'];

/**
 * Runs the module `job` through `faults` faults, lets `beforeEnd` wait for whatever it must, and stops the job with a
 * drain. Gives the last report, and how often each fault came. `moreFaults` adds functions by name, and `only` limits them.
 */
export async function runChaos({
  seed,
  faults,
  storage = s3Settings(),
  fencing = true,
  mode = 'exactly-once',
  ...options
}) {
  const proxy = await httpProxy(Number(new URL(storage.endpoint).port));
  const chaos = new Chaos({ seed, storage, fencing, mode, params: {}, ...options }, proxy);
  const { random } = chaos;
  const all = { ...FAULTS, ...options.moreFaults };
  const names = options.only ?? [...USUAL, ...Object.keys(options.moreFaults ?? {})];
  const counts = {};
  const count = (name) => (counts[name] = (counts[name] ?? 0) + 1);
  try {
    await chaos.startRun();
    await chaos.recover();
    for (let number = 1; number <= faults; number++) {
      const name = random.pick(names);
      const moment = AIMED.includes(name) && random.chance(0.6) ? random.pick(Object.keys(MOMENTS)) : undefined;
      const { parallelism, stateBackend } = chaos.run.config;
      options.onFault?.(
        `${number}: ${name}${moment ? ` during ${moment}` : ''} (${stateBackend}, parallelism ${parallelism})`,
      );
      [name, `on ${stateBackend}`].forEach(count);
      await (moment ? chaos.during(moment, () => all[name](chaos)) : all[name](chaos));
      // Otherwise the next fault hits the recovery.
      await (random.chance(0.5) ? chaos.recover() : sleep(random.below(400)));
      proxy.requests.length = 0;
    }
    await chaos.recover();
    await options.beforeEnd?.();
    return { report: await drain(chaos), counts };
  } finally {
    await Promise.all([chaos.run, ...chaos.old].map((run) => run?.kill()));
    await proxy.close();
  }
}

/** On a loaded machine a heartbeat can be missed, and a stop then ends at the checkpoint before. */
async function drain(chaos) {
  for (let tries = 0; tries < 5; tries++) {
    await chaos.recover();
    const failures = chaos.run.report.failures.at(-1)?.time;
    chaos.run.command({ kind: 'stop', drain: true, savepoint: 'end' });
    const report = await chaos.run.ended();
    if (report.lastSavepoint?.url.endsWith('/end') && report.failures.at(-1)?.time === failures) return report;
    await chaos.run.kill();
    await chaos.startRun();
  }
  throw new Error('The job could not be stopped.');
}
