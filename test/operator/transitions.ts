// Each transition of the lifecycle: a spec that has settled, a change, and where the job must end up.
import { STORAGE } from './world.ts';

const FIRST = 'v1 x1 from nothing';
const READY = { phase: 'Running', condition: 'Ready: Running' };
const soon = { timeout: '40s' };
const busy = (share) => ({
  busy: share,
  backpressured: 0,
  recordsPerSecond: 100,
  backlog: 0,
  backlogGrowthPerSecond: 0,
});
const rolledBack = { phase: 'Running', condition: 'Stalled: RolledBack', running: ['v1 x1'], pods: 2 };

export const TRANSITIONS = [
  {
    name: 'a new job starts',
    from: { suspend: true, parallelism: 5, workers: { slots: 2 } },
    change: (world) => world.patch({ suspend: false }),
    ends: { ...READY, pods: 4, starts: ['v1 x5 from nothing'] },
  },
  {
    name: 'an upgrade keeps the state, and a savepoint of it',
    change: (world) => world.patch({ image: 'v2' }),
    ends: { ...READY, pods: 2, starts: [FIRST, 'v2 x1 from the newest'], savepoints: ['upgrade'] },
  },
  {
    name: 'an upgrade before the first checkpoint takes the one of the stop',
    from: { image: 'young' },
    change: (world) => world.patch({ image: 'v2' }),
    ends: { ...READY, starts: ['young x1 from nothing', 'v2 x1 from the newest'] },
  },
  {
    name: 'a change of image and mode at once keeps the state',
    change: (world) => world.patch({ image: 'v2', upgrade: { mode: 'last-checkpoint' } }),
    ends: { ...READY, starts: [FIRST, 'v2 x1 from the newest'], savepoints: [] },
  },
  {
    name: 'a stateless upgrade starts empty',
    change: (world) => world.patch({ image: 'v2', upgrade: { mode: 'stateless' } }),
    ends: { ...READY, starts: [FIRST, 'v2 x1 from nothing'], savepoints: ['upgrade'] },
  },
  {
    name: 'a rescale keeps the state, in stateless mode too',
    from: { upgrade: { mode: 'stateless' } },
    change: (world) => world.patch({ parallelism: 3 }),
    ends: { ...READY, pods: 4, starts: [FIRST, 'v1 x3 from the newest'] },
  },
  {
    name: 'fields that the pods are not made from restart nothing',
    change: (world) =>
      world.patch({
        upgrade: { mode: 'stateless', allowNonRestoredState: true },
        deletion: { savepoint: true },
        state: { backend: 'memory' },
        maxParallelism: 120,
        env: [],
      }),
    ends: { ...READY, starts: [FIRST], savepoints: [] },
  },
  {
    name: 'restartNonce restarts the job',
    change: (world) => world.patch({ restartNonce: 1 }),
    ends: { ...READY, starts: [FIRST, 'v1 x1 from the newest'] },
  },
  {
    name: 'an image that cannot be pulled never stops the old job',
    change: (world) => world.patch({ image: 'unpullable', upgrade: soon }),
    ends: { phase: 'Running', condition: 'Stalled: ErrImagePull', running: ['v1 x1'], pods: 2, starts: [FIRST] },
  },
  {
    name: 'code that does not compile never stops the old job',
    change: (world) => world.patch({ image: 'uncompilable' }),
    ends: { phase: 'Running', condition: 'Stalled: CompileError', running: ['v1 x1'], pods: 2, starts: [FIRST] },
  },
  {
    name: 'undoing a rejected change restarts nothing',
    before: (world) => world.patch({ image: 'uncompilable' }),
    change: (world) => world.patch({ image: 'v1' }),
    ends: { ...READY, starts: [FIRST] },
  },
  ...['throws', 'fails'].map((image) => ({
    name: `a version that ${image} after the switch is rolled back to the newest snapshot`,
    change: (world) => world.patch({ image }),
    ends: { ...rolledBack, starts: [FIRST, `${image} x1 from the newest`, 'v1 x1 from the newest'] },
  })),
  {
    name: 'a stateless upgrade is rolled back to the state that it dropped',
    change: (world) => world.patch({ image: 'throws', upgrade: { mode: 'stateless' } }),
    ends: { ...rolledBack, starts: [FIRST, 'throws x1 from nothing', 'v1 x1 from upgrade'] },
  },
  {
    name: 'without rollback, a version that fails stays failed',
    change: (world) => world.patch({ image: 'fails', upgrade: { rollback: false } }),
    ends: { phase: 'Failed', condition: 'Stalled: UserError', pods: 0, starts: [FIRST, 'fails x1 from the newest'] },
  },
  {
    name: 'a fix follows a rollback',
    before: (world) => world.patch({ image: 'throws' }),
    change: (world) => world.patch({ image: 'v2' }),
    ends: { ...READY, running: ['v2 x1'] },
  },
  {
    name: 'restartNonce gives a failed job another start',
    from: { image: 'fails' },
    change: (world) => world.patch({ restartNonce: 1 }),
    ends: { phase: 'Failed', pods: 0, starts: ['fails x1 from nothing', 'fails x1 from nothing'] },
  },
  {
    name: 'suspending takes a savepoint and leaves no pods',
    change: (world) => world.patch({ suspend: true }),
    ends: { phase: 'Suspended', condition: 'Ready: Suspended', pods: 0, savepoints: ['suspend'] },
  },
  {
    name: 'a job that will not stop is suspended by the deadline',
    from: { image: 'hangs', upgrade: soon },
    change: (world) => world.patch({ suspend: true }),
    ends: { phase: 'Suspended', pods: 0, savepoints: [] },
  },
  {
    name: 'resuming keeps the state, in stateless mode too',
    from: { upgrade: { mode: 'stateless' } },
    before: (world) => world.patch({ suspend: true }),
    change: (world) => world.patch({ suspend: false }),
    ends: { ...READY, starts: [FIRST, 'v1 x1 from the newest'] },
  },
  {
    name: 'resuming with code that does not compile brings back the old version',
    before: (world) => world.patch({ suspend: true }),
    change: (world) => world.patch({ suspend: false, image: 'uncompilable' }),
    ends: { phase: 'Running', condition: 'Stalled: CompileError', starts: [FIRST, 'v1 x1 from the newest'] },
  },
  {
    name: 'restoreFrom is applied',
    change: (world) => world.patch({ restoreFrom: 'elsewhere' }),
    ends: { ...READY, starts: [FIRST, 'v1 x1 from elsewhere'], savepoints: ['upgrade'] },
  },
  {
    name: 'restoreFrom is not applied again by a later upgrade, or by a recreated resource',
    from: { restoreFrom: 'elsewhere' },
    before: (world) => world.patch({ image: 'v2' }),
    change: (world) => world.recreate(),
    ends: { ...READY, starts: ['v1 x1 from elsewhere', 'v2 x1 from the newest', 'v2 x1 from the newest'] },
  },
  {
    name: 'a restoreFrom that a rollback undid is applied with the fix',
    before: (world) => world.patch({ image: 'throws', restoreFrom: 'elsewhere' }),
    change: (world) => world.patch({ image: 'v2' }),
    ends: { ...READY, starts: [FIRST, 'throws x1 from elsewhere', 'v1 x1 from upgrade', 'v2 x1 from elsewhere'] },
  },
  {
    name: 'a change of storage that would lose the state is refused',
    change: (world) => world.patch({ storage: { url: `${STORAGE.url}-2` } }),
    ends: { phase: 'Running', condition: 'Stalled: StorageChanged', starts: [FIRST] },
  },
  {
    name: 'a job whose state has vanished does not start empty',
    before: (world) => world.patch({ suspend: true }),
    change: (world) => (world.patch({ suspend: false }).storage.checkpoint = 0),
    ends: { phase: 'Failed', condition: 'Stalled: StateMissing', pods: 0, starts: [FIRST] },
  },
  {
    name: 'a coordinator that comes back to an emptied store does not start empty',
    change: (world) => Object.assign(world.kill('coordinator').storage, { checkpoint: 0, owner: undefined }),
    ends: { phase: 'Failed', condition: 'Stalled: StateMissing', pods: 0, starts: [FIRST] },
  },
  {
    name: 'a bounded job finishes, and gives up its pods',
    change: (world) => world.patch({ image: 'finishes' }),
    ends: { phase: 'Finished', condition: 'Ready: Finished', pods: 0 },
  },
  {
    name: 'a finished job is not started by a rescale',
    from: { image: 'finishes' },
    change: (world) => world.patch({ parallelism: 2 }),
    ends: { phase: 'Finished', pods: 0, starts: ['finishes x1 from nothing'] },
  },
  ...['worker', 'coordinator'].flatMap((role) => [
    {
      name: `a lost ${role} is replaced`,
      change: (world) => world.kill(role),
      ends: { ...READY, running: ['v1 x1'], pods: 2, starts: [FIRST] },
    },
    {
      name: `an evicted ${role} is replaced`,
      change: (world) => world.evict(role),
      ends: { ...READY, running: ['v1 x1'], pods: 2, starts: [FIRST] },
    },
  ]),
  {
    name: 'a job that another coordinator has taken does not fight for it',
    change: (world) => (world.storage.owner = 'another'),
    ends: { phase: 'Failed', condition: 'Stalled: Fenced', pods: 0, starts: [FIRST] },
  },
  {
    name: 'the autoscaler scales up to its limit, without a savepoint',
    from: { autoscale: { max: 2 } },
    change: (world) => (world.load = busy(1)),
    ends: { ...READY, starts: [FIRST, 'v1 x2 from the newest'], savepoints: [] },
  },
  {
    name: 'the autoscaler scales down by halves',
    from: { parallelism: 4, autoscale: { max: 4, scaleDownAfter: '10s' } },
    change: (world) => (world.load = busy(0.01)),
    ends: { ...READY, starts: ['v1 x4 from nothing', 'v1 x2 from the newest', 'v1 x1 from the newest'] },
  },
  {
    name: 'a scheduled savepoint is taken once, and old ones are swept',
    change: (world) => world.patch({ savepoints: { every: '80s' } }),
    ends: { ...READY, pods: 2, savepoints: ['scheduled'], sweeps: ['scheduled'] },
  },
  {
    name: 'deletion takes a final savepoint and then deletes the state',
    from: { deletion: { savepoint: true, state: 'delete' } },
    change: (world) => world.delete(),
    ends: { isReleased: true, running: [], savepoints: ['final'], sweeps: ['state'] },
  },
  {
    name: 'deletion gives up on a savepoint by the deadline, and keeps the state',
    from: { image: 'hangs', deletion: { savepoint: true, state: 'delete' } },
    change: (world) => world.delete(),
    ends: { isReleased: true, savepoints: [], sweeps: [] },
  },
  {
    name: 'deletion ends in a namespace that takes no new pod',
    from: { deletion: { state: 'delete' } },
    change: (world) => (world.delete().refusal = { reason: 'CreateRefused', message: 'It is terminating.' }),
    ends: { isReleased: true, sweeps: [] },
  },
];
