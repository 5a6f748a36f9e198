import type { SavepointReport } from '../../process/report.ts';
import { formatBytes, formatDuration } from '../format.ts';
import { call, hasToken } from './client.ts';
import { type Checkpoints, useAction } from './hooks.ts';
import { Card, Form, NeedsToken, Problem, Table, Time } from './parts.tsx';

export function CheckpointList({ checkpoints: { recent, completed, failed } }: { checkpoints: Checkpoints }) {
  const totals = (
    <span class="note">
      {completed} completed, {failed} failed
    </span>
  );
  return (
    <Card title="Checkpoints" aside={totals}>
      {recent.length === 0 ? (
        <p class="note">None yet.</p>
      ) : (
        <Table label="Checkpoints" columns={['Id', 'Time', 'Took', 'Wrote', 'Holds', 'Result']}>
          {recent.toReversed().map(({ id, time, durationMs, writtenBytes, sizeBytes, result, reason, url }) => (
            <tr title={url}>
              <td>{id}</td>
              <td>
                <Time iso={time} />
              </td>
              <td>{formatDuration(durationMs)}</td>
              <td>{formatBytes(writtenBytes)}</td>
              <td>{formatBytes(sizeBytes)}</td>
              <td class="wraps">
                <span class={`badge ${result}`}>{result}</span> {reason}
              </td>
            </tr>
          ))}
        </Table>
      )}
    </Card>
  );
}

export function Savepoints({ savepoints, onChange }: { savepoints: SavepointReport[]; onChange(): void }) {
  const { error, isBusy, run } = useAction();
  const take = ({ name }: Record<string, string>) =>
    run(() => call('savepoints', { name: name.trim() || undefined }).then(onChange));
  return (
    <Card title="Savepoints">
      {hasToken() ? (
        <Form onSubmit={take}>
          <input name="name" aria-label="Savepoint name" placeholder="Name (optional)" />
          <button aria-busy={isBusy}>Take savepoint</button>
        </Form>
      ) : (
        <NeedsToken to="take a savepoint" />
      )}
      <Problem text={error} />
      <ul class="entries scroll" aria-live="polite">
        {savepoints.toReversed().map(({ name, phase, snapshot, failure }) => (
          <li key={name}>
            <strong>{name}</strong> <span class={`badge ${phase}`}>{phase}</span>
            <p class="note">{snapshot ? <code>{snapshot.url}</code> : failure?.message}</p>
          </li>
        ))}
      </ul>
    </Card>
  );
}
