import { type OperatorActivity, skewOf, type SubtaskActivity } from '../activity.ts';
import { formatBytes, formatCount, formatEventTime, formatShare } from '../format.ts';
import { hasToken, read } from './client.ts';
import { useAction } from './hooks.ts';
import { Bar, Card, lagOf, NeedsToken, Problem, Table } from './parts.tsx';

const COLUMNS = ['#', 'Records', 'In/s', 'Out/s', 'Busy', 'Back-pressured', 'Lag', 'Late', 'State'];

export function OperatorPanel({ operator }: { operator: OperatorActivity }) {
  const { id, name, kind, inputs, subtasks, watermark } = operator;
  const recordsOf = ({ totals }: SubtaskActivity) => (inputs.length === 0 ? totals.recordsOut : totals.recordsIn);
  const most = Math.max(1, ...subtasks.map(recordsOf));
  const skew = skewOf(operator);
  const backlogs = subtasks.flatMap(({ totals }) => totals.backlog ?? []);

  return (
    <Card title="Operator" aside={<span class="badge">{kind}</span>}>
      <h3>{name}</h3>
      <p class="note">
        id <code>{id}</code>
        {watermark !== undefined && ` · watermark ${formatEventTime(watermark)} UTC`}
        {backlogs.length > 0 && ` · ${formatCount(backlogs.reduce((a, b) => a + b))} records unread`}
      </p>
      <Table label="Subtasks" columns={COLUMNS}>
        {subtasks.map((subtask) => (
          <tr key={subtask.totals.subtask}>
            <td>{subtask.totals.subtask}</td>
            <td class="with-bar">
              <Bar shares={{ busy: recordsOf(subtask) / most }} />
              {formatCount(recordsOf(subtask))}
            </td>
            <td>{formatCount(subtask.inRate)}</td>
            <td>{formatCount(subtask.outRate)}</td>
            <td>{formatShare(subtask.busy)}</td>
            <td>{formatShare(subtask.backpressured)}</td>
            <td>{lagOf(subtask)}</td>
            <td>{formatCount(subtask.lateRecords)}</td>
            <td>{formatBytes(subtask.stateBytes)}</td>
          </tr>
        ))}
      </Table>
      {skew && (
        <p>
          <span class="badge warning">skew</span> Subtask {skew.subtask} has handled {formatShare(skew.share)} of the
          records.
        </p>
      )}
      {hasToken() ? <Sample key={id} id={id} /> : <NeedsToken to="see the records that pass" />}
    </Card>
  );
}

function Sample({ id }: { id: string }) {
  const { value, error, isBusy, run } = useAction<{ records: { subtask: number; record: string }[] }>();
  return (
    <>
      <button aria-busy={isBusy} onClick={() => run(() => read(`operators/${encodeURIComponent(id)}/sample`))}>
        Sample records
      </button>
      <Problem text={error} />
      <div aria-live="polite">
        {value?.records.length === 0 && <p class="note">No record passed in that moment.</p>}
        {value && value.records.length > 0 && (
          <ol class="records scroll" tabIndex={0} aria-label="Sampled records">
            {value.records.map(({ subtask, record }) => (
              <li>
                <span class="note">#{subtask}</span> <code>{record}</code>
              </li>
            ))}
          </ol>
        )}
      </div>
    </>
  );
}
