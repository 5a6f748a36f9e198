// The checkpoint and fencing protocol in a world where one seed decides the order of everything. The log, the protocol,
// the aligner and the clean-up are the product's own. Tasks, sinks, the store and the network are models.
import { Cleanup } from '../../runtime/checkpoints/cleanup.ts';
import { filesOf, stateKey, unseal } from '../../runtime/checkpoints/format.ts';
import { JobLog, readLogEntry } from '../../runtime/checkpoints/job-log.ts';
import { CheckpointProtocol } from '../../runtime/checkpoints/protocol.ts';
import { BarrierAligner } from '../../runtime/tasks/aligner.ts';
import { seeded } from '../support/seeded.ts';

const SLOTS = 2;
const RECORDS = 12;
const STEPS_WITH_FAULTS = 350;
const MOST_STEPS = 20_000;

/** Every call takes effect at one later moment and is answered at another. It may fail before, or without, taking effect. */
function storeOf(world) {
  const { objects } = world;
  const call = (effect) =>
    new Promise((resolve, reject) => {
      const fails = world.fault(0.04);
      if (fails) world.later(() => reject(new Error('The store did not answer.')));
      if (fails && world.random.chance(0.5)) return;
      world.later(() => {
        const result = effect();
        if (!fails) world.later(() => resolve(result));
      });
    });
  return {
    url: 'store:',
    get: (key) => call(() => objects.get(key)),
    put: (key, bytes) => call(() => void objects.set(key, bytes)),
    create: (key, bytes) =>
      call(() => {
        if (!objects.has(key) || world.broken === 'fencing') objects.set(key, bytes);
        return Buffer.compare(objects.get(key), bytes) === 0;
      }),
    list: (prefix) =>
      call(() =>
        [...objects.keys()]
          .filter((key) => key.startsWith(prefix))
          .sort()
          .map((key) => ({ key })),
      ),
    delete: (keys) => call(() => keys.forEach((key) => objects.delete(key))),
    discardUploads: async () => {},
  };
}

/** Each slot has a source of numbered records, and a counter with a two-phase sink that reads from every source. */
class Attempt {
  alive = true;

  constructor(world, epoch, snapshot, onAck) {
    Object.assign(this, { world, epoch, onAck });
    this.slots = Array.from({ length: SLOTS }, (_, index) => {
      const saved = snapshot?.operators[0].subtasks[index];
      for (const { transaction } of saved?.uncommitted ?? []) world.commit(transaction);
      return {
        index,
        position: saved?.position ?? 0,
        count: saved?.count ?? 0,
        files: saved?.files ?? [],
        inputs: Array.from({ length: SLOTS }, () => []),
        aligner: new BarrierAligner(SLOTS, 0, world.broken !== 'alignment'),
        positions: new Map(),
        written: [],
        uncommitted: [],
      };
    });
  }

  step(random) {
    const slot = random.pick(this.slots);
    if (slot.position < RECORDS && random.chance(0.1)) {
      const id = slot.index * RECORDS + slot.position++;
      return this.slots[id % SLOTS].inputs[slot.index].push({ id });
    }
    const input = random.below(SLOTS);
    const item = slot.aligner.isBlocked(input) ? undefined : slot.inputs[input].shift();
    if (item?.id !== undefined) slot.written.push({ id: item.id, nth: `${slot.index}#${++slot.count}` });
    else if (item && slot.aligner.barrier(input, item.barrier)) this.snapshot(slot, item.barrier);
  }

  snapshot(slot, id) {
    slot.uncommitted.push({
      id,
      transaction: { name: `${this.epoch}-${id}-${slot.index}`, records: slot.written.splice(0) },
    });
    // Like an incremental checkpoint, it goes on using older files for a while.
    const file = { key: stateKey(this.epoch, id, slot.index), size: 0 };
    const files = [...(id % 3 === 0 ? [] : slot.files), file];
    const part = { position: slot.positions.get(id), count: slot.count, uncommitted: [...slot.uncommitted], files };
    slot.latest = id;
    this.world.store.put(file.key, Buffer.alloc(0)).then(
      () => {
        if (slot.latest !== id) return;
        slot.files = files;
        this.world.send(() => this.onAck({ kind: 'acked', id, slot: slot.index, part }));
      },
      () => this.world.send(() => this.onAck({ kind: 'failed', id })),
    );
  }

  tell({ kind, id }) {
    for (const slot of this.slots) {
      this.world.send(() => {
        if (!this.alive) return;
        if (kind === 'abort') slot.aligner.abort(id);
        while (kind === 'complete' && slot.uncommitted[0]?.id <= id)
          this.world.commit(slot.uncommitted.shift().transaction);
        if (kind !== 'checkpoint' || [...slot.positions.keys()].some((seen) => seen >= id)) return;
        slot.positions.set(id, slot.position);
        for (const { inputs } of this.slots) inputs[slot.index].push({ barrier: id });
      });
    }
  }
}

class Coordinator {
  state = 'starting';

  constructor(world) {
    this.world = world;
    this.log = new JobLog(world.store);
    this.cleanup = new Cleanup(world.store, this.log);
    const standing = {
      runId: 'run',
      owner: `owner-${world.coordinators.length}`,
      jobId: 'job',
      retained: [],
      garbage: [],
      applied: [],
    };
    this.start(
      this.log.claim(async ({ entry, damage }) => {
        if (damage) throw world.violate(damage.message);
        const { base, retained, garbage } = entry ?? standing;
        return { ...standing, base, retained, garbage };
      }),
    );
  }

  start(claim) {
    this.state = 'starting';
    this.busy = claim
      .then(async (epoch) => {
        const { base } = this.log.standing;
        const snapshot = base && (await readLogEntry(this.world.store, base)).snapshot;
        if (this.state === 'gone') return;
        const protocol = new CheckpointProtocol(SLOTS, (snapshot?.id ?? 0) + 1);
        const attempt = new Attempt(
          this.world,
          epoch,
          snapshot,
          (input) => attempt === this.attempt && this.handle(input),
        );
        Object.assign(this, { protocol, attempt, epoch, state: 'running' });
        this.world.attempts.push(attempt);
      })
      .catch(() => (this.state = 'gone'));
  }

  /** A worker is lost. Those that are only cut off live on. */
  restart() {
    this.attempt.alive = this.world.random.chance(0.3);
    this.attempt = undefined;
    this.start(this.busy.then(() => this.log.renew()));
  }

  handle(input) {
    const { attempt, epoch, world } = this;
    const effect = this.state === 'running' ? this.protocol.step(input) : undefined;
    if (!effect) return;
    const { kind, id } = effect;
    if (kind === 'checkpoint') this.pending = id;
    if (kind !== 'store') return attempt.tell(effect);
    if (world.broken === 'order') attempt.tell({ kind: 'complete', id });
    const snapshot = { id, operators: [{ subtasks: effect.parts }] };
    const answer = (outcome) => attempt === this.attempt && this.handle({ kind: outcome, id });
    this.busy = this.log.checkpoint(snapshot, 1).then(
      (entry) => {
        answer('stored');
        const upTo = world.broken === 'cleanup' ? Infinity : epoch;
        Promise.all([this.log.writeHint(), this.cleanup.run({ epoch: upTo, entry, snapshot })]).catch(() => {});
      },
      (error) => (error.code === 'Fenced' ? (this.state = 'gone') : answer('notStored')),
    );
  }

  step(random) {
    if (this.state !== 'running') return;
    if (this.protocol.isIdle) this.handle({ kind: 'begin', last: false });
    else if (random.chance(this.world.hasFaults ? 0.03 : 0.005)) this.handle({ kind: 'failed', id: this.pending });
  }
}

class World {
  objects = new Map();
  events = [];
  coordinators = [];
  attempts = [];
  committed = new Map();
  violation;
  hasFaults = true;

  constructor(seed, broken) {
    Object.assign(this, { random: seeded(seed), broken, store: storeOf(this) });
  }

  fault(share) {
    return this.hasFaults && this.random.chance(share);
  }

  /** Some things take very long, as behind a paused process. */
  later(run) {
    this.events.push({ run, delays: this.fault(0.05) ? this.random.below(150) : 0 });
  }

  /** A message may be lost or doubled as well. */
  send(deliver) {
    if (!this.fault(0.05)) this.later(deliver);
    if (this.fault(0.03)) this.later(deliver);
  }

  commit({ name, records }) {
    this.committed.set(name, records);
  }

  violate(what) {
    this.violation ??= what;
    return new Error(what);
  }

  get records() {
    return [...this.committed.values()].flat();
  }

  step() {
    const { random, events } = this;
    const live = this.coordinators.filter(({ state }) => state !== 'gone');
    if (live.length === 0 || this.fault(0.008)) {
      // The old one may be dead, or may only seem so.
      if (live.length > 0 && random.chance(0.4)) random.pick(live).state = 'gone';
      return this.coordinators.push(new Coordinator(this));
    }
    const coordinator = random.pick(live);
    if (coordinator.state === 'running' && this.fault(0.008)) return coordinator.restart();
    if (random.chance(0.3)) coordinator.step(random);
    for (const attempt of [coordinator.attempt, random.pick(this.attempts)]) {
      for (let left = attempt?.alive ? 3 : 0; left > 0; left--) attempt.step(random);
    }
    const at = random.below(events.length);
    if (events.length === 0 || (this.hasFaults && events[at].delays-- > 0)) return;
    events.splice(at, 1)[0].run();
  }

  /** The newest entry of the log must always name a checkpoint that is whole. */
  checkStore() {
    const keys = [...this.objects.keys()].filter((key) => key.startsWith('log/')).sort();
    const read = (key) => unseal(this.objects.get(key), key);
    const base = keys.length > 0 && read(keys.at(-1)).base;
    if (!base) return;
    const key = keys.find((each) => Number(each.slice(4, -5)) === base);
    const { snapshot } = key ? read(key) : {};
    if (!snapshot || filesOf(snapshot).some((file) => !this.objects.has(file.key)))
      this.violate('the newest checkpoint is not whole');
  }
}

/** Gives what went wrong, if anything. `broken` takes one safeguard out: fencing, alignment, order or cleanup. */
export async function simulate(seed, broken) {
  const world = new World(seed, broken);
  for (let step = 0; world.hasFaults || world.records.length < SLOTS * RECORDS; step++) {
    if (step === MOST_STEPS) return 'records were lost, or the job is stuck';
    world.hasFaults = step < STEPS_WITH_FAULTS;
    world.step();
    if (step % 50 === 0) world.checkStore();
    if (world.violation) return world.violation;
    // Lets the product's code run on to its next call of the store.
    await null;
    await null;
    await null;
  }
  world.checkStore();
  const distinct = (field) => new Set(world.records.map((record) => record[field])).size === world.records.length;
  if (!distinct('id')) return 'a record was committed twice';
  const counts = world.records.map(({ nth }) => Number(nth.split('#')[1]));
  return !distinct('nth') || Math.max(...counts) > RECORDS ? 'a count is wrong' : world.violation;
}
