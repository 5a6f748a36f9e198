import { type Awaitable, JobError, type SubtaskContext } from '../../api/index.ts';
import { excerpt } from './bad-records.ts';
import { oneOf } from './options.ts';

/** For what the service will never accept: fail the job (the default), skip and count it, or handle it yourself. */
export type OnRefused<Item> = 'fail' | 'skip' | ((item: Item, reason: string) => Awaitable<void>);

const LOGGED = 5;

export function checkOnRefused<Item>(onRefused: OnRefused<Item> = 'fail', option = 'onRefused'): OnRefused<Item> {
  return typeof onRefused === 'function' ? onRefused : oneOf(onRefused, ['fail', 'skip'], option);
}

export function refusalHandler<Item>(
  ctx: SubtaskContext,
  who: string,
  onRefused: OnRefused<Item>,
  option = 'onRefused',
): (item: Item, reason: string) => Promise<void> {
  let count = 0;
  return async (item, reason) => {
    const message = `${who} refuses ${excerpt(item, 200)}: ${reason}.`;
    if (onRefused === 'fail') {
      throw new JobError(message, {
        code: 'RecordRefused',
        fix: `To go on without such records, set the sink's ${option}.`,
      });
    }
    ctx.metrics.counter('records_refused_total').inc();
    if (onRefused !== 'skip') await userStep(() => onRefused(item, reason));
    else if (count++ < LOGGED) ctx.log.warn(message);
  };
}

/** Keeps what a user's handler throws from being taken for a fault of the service, and tried again. */
export async function userStep<T>(step: () => Awaitable<T>): Promise<T> {
  try {
    return await step();
  } catch (error) {
    if (error instanceof JobError) throw error;
    throw new JobError(`The sink's handler threw: ${String(error)}`, { code: 'RecordRefused', cause: error });
  }
}
