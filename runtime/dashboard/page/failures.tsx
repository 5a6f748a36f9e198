import type { Failure } from '../../base/errors.ts';
import type { RunReport } from '../../process/report.ts';
import { Card, Time } from './parts.tsx';

export function FailureText({ failure: { code, operator, subtask, message, stack = [], fix } }: { failure: Failure }) {
  return (
    <>
      <span class="badge failed">{code}</span>{' '}
      {operator !== undefined && <strong>{subtask === undefined ? operator : `${operator} #${subtask}`}</strong>}
      <pre>{[message, ...stack.map((frame) => `    at ${frame}`)].join('\n')}</pre>
      {fix && <p>{fix}</p>}
    </>
  );
}

export function Failures({ failures }: Pick<RunReport, 'failures'>) {
  return (
    <Card title="Failures">
      {failures.length === 0 ? (
        <p class="note">None.</p>
      ) : (
        <ul class="entries scroll" tabIndex={0}>
          {failures.toReversed().map((failure) => (
            <li>
              <Time iso={failure.time} /> <FailureText failure={failure} />
            </li>
          ))}
        </ul>
      )}
    </Card>
  );
}
