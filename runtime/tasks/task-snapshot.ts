import type { Flow } from '../exchange/flow.ts';
import type { PendingState } from '../checkpoints/state-writer.ts';
import type { SnapshotPart } from './slot-protocol.ts';
import type { Subtask } from './subtask.ts';
import type { TaskHost } from './task.ts';

type Lists = ReturnType<Subtask['lists']['snapshot']>;

/** One task's share of one checkpoint. Records wait only until its sinks have prepared. */
export class TaskSnapshot {
  readonly id: number;
  private readonly subtasks: readonly Subtask[];
  private readonly flow: Flow;
  private readonly host: TaskHost;
  private readonly pending: PendingState[];
  private cancelled = false;

  constructor(id: number, subtasks: readonly Subtask[], flow: Flow, host: TaskHost) {
    this.id = id;
    this.subtasks = subtasks;
    this.flow = flow;
    this.host = host;
    this.pending = subtasks.map(({ writer, store }) => writer.begin(id, store));
  }

  /** `complete` puts off saving the lists of the first operator. */
  take(last: boolean, complete?: Promise<void>): void {
    this.store(last, complete).then(
      (parts) => this.cancelled || this.host.acked(this.id, parts),
      (error) => {
        if (!this.cancelled) this.host.declined(this.id, error);
        this.cancel();
      },
    );
  }

  cancel(): void {
    this.cancelled = true;
    for (const state of this.pending) state.cancel();
  }

  private async store(last: boolean, complete?: Promise<void>): Promise<SnapshotPart[]> {
    const { subtasks } = this;
    const saveLists = (subtask: Subtask): Promise<Lists> => subtask.guard(() => subtask.lists.snapshot());
    const prepared = async (subtask: Subtask, at: number): Promise<Lists> => {
      await subtask.guard(() => subtask.operator.prepare(this.id, last));
      return at === 0 && complete ? undefined : saveLists(subtask);
    };
    this.flow.hold('sink');
    const lists = await Promise.all(subtasks.map(prepared));
    this.flow.release('sink');
    if (complete) lists[0] = await complete.then(() => saveLists(subtasks[0]));

    const parts = subtasks.map(async (subtask, at): Promise<SnapshotPart[]> => {
      if (!lists[at]) return [];
      const fail = (error: unknown): void => this.host.fail(error, subtask.node);
      return [{ operator: subtask.node.index, ...(await this.pending[at].write(lists[at], fail)) }];
    });
    return (await Promise.all(parts)).flat();
  }
}
