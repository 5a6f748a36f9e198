import { z } from 'zod';
import { objectName, optional, required, time } from './fields.ts';
import { conditionSchema } from './status.ts';

export const savepointSpecSchema = z.strictObject({
  jobName: required(objectName, 'The StreamJob, in the same namespace, to take a savepoint of.'),
});

export const savepointStatusSchema = z.object({
  phase: optional(z.enum(['Pending', 'Completed', 'Failed']), 'The last two are final.'),
  url: optional(z.string(), 'Where the savepoint is: a value for restoreFrom. Deleting this resource leaves it there.'),
  time: optional(time, 'When it was taken.'),
  observedGeneration: optional(
    z.int(),
    'The generation that this status speaks of; -1 until the operator has seen one.',
  ),
  conditions: optional(z.array(conditionSchema), 'Ready, Reconciling and Stalled, as kstatus reads them.'),
});

export type SavepointSpec = z.infer<typeof savepointSpecSchema>;
export type SavepointStatus = z.infer<typeof savepointStatusSchema>;
