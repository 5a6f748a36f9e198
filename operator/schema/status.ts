// A StreamJob's status: what users read, and under `lifecycle` the intent that the operator records before it acts.
import { z } from 'zod';
import { optional, required, time } from './fields.ts';
import { storageSchema } from './spec.ts';

export const conditionSchema = z.object({
  type: required(z.enum(['Ready', 'Reconciling', 'Stalled']), 'Reconciling and Stalled are never true together.'),
  status: required(z.enum(['True', 'False']), 'Whether it holds.'),
  reason: required(z.string(), 'The cause, as one word.'),
  message: required(z.string(), 'The cause and the fix.'),
  observedGeneration: required(z.int(), 'The generation that it speaks of.'),
  lastTransitionTime: required(time, 'When its status last changed.'),
});

const snapshot = z.object({
  id: required(z.int(), "The checkpoint's number."),
  time: required(time, 'When it was taken.'),
  url: required(z.string(), 'Where it is: a value for restoreFrom.'),
});

const problem = {
  reason: required(z.string(), 'The cause, as one word.'),
  message: required(z.string(), 'The cause and the fix.'),
};

const version = {
  revision: required(z.string(), 'A hash of the code and of the fields that the pods are made from.'),
  parallelism: required(z.int(), 'Its parallelism.'),
  workers: required(z.int(), 'How many workers it has.'),
  storageUrl: required(z.string(), 'Where its state goes.'),
};

const run = z.object({
  id: required(z.string(), 'Names one coordinator and its workers.'),
  ...version,
  cause: required(z.enum(['Start', 'Upgrade', 'Rescale', 'Autoscale', 'Resume', 'Rollback']), 'Why it was made.'),
  request: required(z.string(), 'A hash of what the spec asked for then.'),
  createdAt: required(time, 'When it was made.'),
  expectsState: optional(z.boolean(), 'Whether it must find a snapshot.'),
  freshOnce: optional(z.string(), 'Set if it starts without state.'),
  restoreFrom: optional(
    z.object({
      url: required(z.string(), 'The snapshot.'),
      once: required(z.string(), 'What storage remembers, so as to apply it once.'),
    }),
    'Set if it starts from another snapshot than the newest.',
  ),
  allowNonRestoredState: optional(z.boolean(), 'Whether it may drop state.'),
});

const currentRun = run.extend({
  state: required(z.enum(['Active', 'Stopping', 'Stopped', 'Finished', 'Failed']), 'Only the first two have pods.'),
  reached: optional(z.enum(['Running', 'Checkpoint']), 'How far it has been seen to get.'),
  stopBy: optional(time, 'When its pods go, stopped or not.'),
  savepoint: optional(z.string(), 'The name of the savepoint that it stops with.'),
  savepointUrl: optional(z.string(), 'That savepoint, once it is complete.'),
  failure: optional(z.object(problem), 'Why it failed.'),
  coordinator: optional(z.string(), 'The process that last reported.'),
  restarts: optional(z.int(), 'The restarts which that process has counted.'),
});

const lifecycle = z.object({
  runs: required(z.int(), 'How many runs have been made.'),
  current: optional(currentRun, 'The run that has the job, or had it last.'),
  next: optional(run, 'The run that is getting ready to take over.'),
  fallback: optional(
    z.object({
      ...version,
      until: required(time, 'When the new version counts as good.'),
      snapshotUrl: optional(z.string(), 'The state to go back to, if the new version did not carry it on.'),
    }),
    'The version that a rollback would go back to.',
  ),
  rejected: optional(
    z.object({ request: required(z.string(), 'A hash of what the spec asked for.'), ...problem }),
    'A change that could not be made. It is not tried again until the spec changes.',
  ),
  restoredFrom: optional(z.string(), 'The last value of restoreFrom that was used.'),
  undoneRestore: optional(z.string(), 'A value of restoreFrom that a rollback undid, and so may be used again.'),
  schedule: optional(
    z.object({
      last: required(time, 'When the last one was due.'),
      pending: optional(z.string(), 'The savepoint that is being taken.'),
      sweep: optional(z.string(), 'The clean-up that is under way.'),
    }),
    'Scheduled savepoints.',
  ),
});

export const statusSchema = z.object({
  phase: optional(
    z.enum(['Pending', 'Starting', 'Running', 'Upgrading', 'Restarting', 'Suspended', 'Finished', 'Failed']),
    'What the job is doing.',
  ),
  observedGeneration: optional(
    z.int(),
    'The generation that this status speaks of; -1 until the operator has seen one.',
  ),
  conditions: optional(z.array(conditionSchema), 'Ready, Reconciling and Stalled, as kstatus reads them.'),
  parallelism: optional(z.int(), 'The parallelism that runs now.'),
  selector: optional(z.string(), 'Selects the workers that run now, for an HPA.'),
  restarts: optional(z.int(), 'How often the job has restarted after a failure.'),
  lastCheckpoint: optional(
    snapshot,
    'The newest checkpoint, up to 10 s behind. Storage alone decides what is restored.',
  ),
  lastSavepoint: optional(snapshot, 'The newest savepoint.'),
  image: optional(z.string(), 'The runtime image, as pinned for a job that names none.'),
  storage: optional(storageSchema, "The chart's storage, as pinned for a job that names none."),
  autoscale: optional(
    z.object({
      parallelism: required(z.int(), 'The parallelism that it wants.'),
      time: required(time, 'When it decided.'),
      message: required(z.string(), 'Why.'),
      lowSince: optional(time, 'Since when the load has been low.'),
      pausedUntil: optional(time, 'Set after a rescale could not be made.'),
    }),
    "The autoscaler's last decision.",
  ),
  lifecycle: optional(lifecycle, "The operator's own record of what it is doing."),
});

export type Status = z.infer<typeof statusSchema>;
export type Phase = NonNullable<Status['phase']>;
export type Condition = z.infer<typeof conditionSchema>;
export type Lifecycle = z.infer<typeof lifecycle>;
export type Run = z.infer<typeof run>;
export type CurrentRun = z.infer<typeof currentRun>;
export type Version = Pick<Run, keyof typeof version>;
