import { render } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { bottleneckOf, lowestWatermark } from '../activity.ts';
import { formatBytes, formatCount, formatDuration } from '../format.ts';
import { ThroughputChart } from './chart.tsx';
import { call, hasToken, setToken, takeTokenFromAddress } from './client.ts';
import { Failures, FailureText } from './failures.tsx';
import { Graph } from './graph.tsx';
import { type JobView, useAction, useJob } from './hooks.ts';
import { OperatorPanel } from './operator-panel.tsx';
import { Form, lagOf, Problem } from './parts.tsx';
import { CheckpointList, Savepoints } from './snapshots.tsx';
import { StateLookup } from './state-lookup.tsx';

function Dashboard() {
  const { view, isLost, refresh } = useJob();
  const { name = 'Millrace', phase, failure } = view?.report ?? {};
  useEffect(() => void (document.title = phase ? `${name} · ${phase} · Millrace` : name), [name, phase]);

  return (
    <>
      <header class="top">
        <img src="icon.svg" alt="" width="26" height="26" />
        <h1>{name}</h1>
        <span role="status" class={`badge ${isLost ? 'failed' : phase}`}>
          {isLost ? 'no connection' : (phase ?? 'connecting')}
        </span>
        {!hasToken() && <TokenForm onChange={refresh} />}
      </header>
      <main class={isLost ? 'stale' : undefined}>
        {failure && (
          <div class="card alarm" role="alert">
            <FailureText failure={failure} />
          </div>
        )}
        {view && <Job view={view} refresh={refresh} />}
      </main>
    </>
  );
}

function TokenForm({ onChange }: { onChange(): void }) {
  const { error, run } = useAction();
  const unlock = ({ token }: Record<string, string>) => {
    run(() => (setToken(token), call('checkpoints').finally(onChange)));
  };
  return (
    <Form onSubmit={unlock}>
      <Problem text={error} />
      <input
        name="token"
        type="password"
        aria-label="Token"
        placeholder="The job's token"
        autocomplete="off"
        required
      />
      <button>Unlock</button>
    </Form>
  );
}

function Job({ view, refresh }: { view: JobView; refresh(): void }) {
  const { report, operators, checkpoints, history } = view;
  const [selectedId, select] = useState<string>();
  const selected = operators.find(({ id }) => id === selectedId) ?? operators[0];
  const bottleneck = report.phase === 'running' ? bottleneckOf(operators) : undefined;
  return (
    <>
      <Summary view={view} />
      <div class="columns">
        <Graph operators={operators} bottleneck={bottleneck} selected={selected} onSelect={select} />
        <div class="stack">
          <ThroughputChart history={history} />
          {selected && <OperatorPanel operator={selected} />}
        </div>
      </div>
      <div class="columns">
        <CheckpointList checkpoints={checkpoints} />
        <div class="stack">
          <Savepoints savepoints={report.savepoints} onChange={refresh} />
          <StateLookup />
        </div>
      </div>
      <Failures failures={report.failures} />
    </>
  );
}

function Summary({ view: { report, operators, history } }: { view: JobView }) {
  const { lastCheckpoint, workers, parallelism, restarts } = report;
  const age = lastCheckpoint && Math.max(0, Date.now() - Date.parse(lastCheckpoint.time));
  const figures = {
    'Records read': `${formatCount(history.at(-1)!.read)}/s`,
    'Watermark lag': lagOf({ watermark: lowestWatermark(operators) }),
    State: formatBytes(operators.reduce((total, { stateBytes }) => total + stateBytes, 0)),
    'Last checkpoint': age === undefined ? '–' : `${formatDuration(age)} ago`,
    Parallelism: parallelism,
    Workers: `${workers.ready} of ${workers.expected}`,
    Restarts: restarts,
  };
  return (
    <dl class="card summary">
      {Object.entries(figures).map(([label, figure]) => (
        <div>
          <dt class="note">{label}</dt>
          <dd>{figure}</dd>
        </div>
      ))}
    </dl>
  );
}

takeTokenFromAddress();
addEventListener('hashchange', takeTokenFromAddress);
render(<Dashboard />, document.body.appendChild(document.createElement('div')));
