import { JobError } from '../../runtime/base/errors.ts';

export const subtaskOf = (operator, subtask, figures = {}) => ({
  operator,
  subtask,
  recordsIn: 0,
  recordsOut: 0,
  lateRecords: 0,
  busySeconds: 0,
  backpressuredSeconds: 0,
  uptimeSeconds: 1,
  stateBytes: 0,
  user: [],
  ...figures,
});

/** A coordinator whose report a test writes, for the states and faults that a real job reaches only by chance. */
export function scriptedControl(initial = {}) {
  const listeners = new Set();
  let report = {
    name: 'orders',
    runId: 'run-1',
    version: 1,
    phase: 'running',
    parallelism: 1,
    workers: { expected: 1, ready: 1 },
    restarts: 0,
    checkpoints: 0,
    savepoints: [],
    failures: [],
    operators: [],
    ...initial,
  };
  const control = {
    commands: [],
    recent: [],
    state: new Map(),
    listeners,
    change(fields) {
      report = { ...report, ...fields, version: report.version + 1 };
      for (const listener of listeners) listener();
    },
    report: () => report,
    onChange(listener) {
      listeners.add(listener);
      return () => listeners.delete(listener);
    },
    command: (command) => void control.commands.push(command),
    checkpoints: () => ({ recent: control.recent, completed: 7, failed: 1 }),
    async queryState(name, key) {
      if (name !== 'totals') throw new JobError(`No state is named "${name}".`, { code: 'UnknownState' });
      return control.state.get(key);
    },
    sample: async (id) => [{ subtask: 0, record: JSON.stringify({ from: id }) }],
  };
  return control;
}
