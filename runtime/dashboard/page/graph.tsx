import { useEffect, useMemo, useState } from 'preact/hooks';
import type { OperatorActivity } from '../activity.ts';
import { formatBytes, formatCount, formatShare } from '../format.ts';
import { useWidth } from './hooks.ts';
import { layOut, NODE } from './layout.ts';
import { Bar, Card, lagOf } from './parts.tsx';

/** Below this the text cannot be read, so the graph scrolls unless the user asks to see all of it. */
const SMALLEST_SCALE = 0.75;
const OVERVIEW_HEIGHT = 640;
const STEP_OF_KEY: Record<string, number> = { ArrowDown: 1, ArrowRight: 1, ArrowUp: -1, ArrowLeft: -1 };

interface GraphProps {
  operators: OperatorActivity[];
  bottleneck?: number;
  selected?: OperatorActivity;
  onSelect(id: string): void;
}

export function Graph({ operators, bottleneck, selected, onSelect }: GraphProps) {
  const shape = JSON.stringify(operators.map(({ id, chain, inputs }) => [id, chain, inputs]));
  const { width, height, nodes, edges } = useMemo(() => layOut(operators), [shape]);
  const frame = useWidth();
  const [showsAll, setShowsAll] = useState(false);
  const scaleOfAll = Math.min(1, frame.width / width, OVERVIEW_HEIGHT / height);
  const scale = showsAll ? scaleOfAll : Math.min(1, Math.max(SMALLEST_SCALE, frame.width / width));

  useEffect(() => {
    const node = nodes[operators.indexOf(selected!)];
    if (!node) return;
    const left = (node.x + NODE.width / 2) * scale - frame.width / 2;
    frame.ref.current?.scrollTo({ left, top: node.y * scale - OVERVIEW_HEIGHT / 2 });
  }, [nodes, scale, frame.width]);

  const goTo = (index: number) => {
    frame.ref.current?.querySelectorAll('button')[index]?.focus();
    if (operators[index]) onSelect(operators[index].id);
  };
  const onKeyDown = (event: KeyboardEvent) => {
    const step = STEP_OF_KEY[event.key];
    if (step === undefined) return;
    event.preventDefault();
    goTo(operators.indexOf(selected!) + step);
  };
  const tools = (
    <span class="tools">
      {bottleneck !== undefined && (
        <button onClick={() => goTo(operators.findIndex(({ chain }) => chain === bottleneck))}>
          Go to the bottleneck
        </button>
      )}
      {scaleOfAll < 1 && (
        <button aria-pressed={showsAll} onClick={() => setShowsAll(!showsAll)}>
          Fit
        </button>
      )}
    </span>
  );

  return (
    <Card title="Dataflow" aside={tools}>
      {operators.length === 0 && <p class="note">The job has not been loaded yet.</p>}
      <div class={width > 2.5 * NODE.width ? 'graph wide' : 'graph'} ref={frame.ref} onKeyDown={onKeyDown}>
        <div class="extent" style={{ width: `${width * scale}px`, height: `${height * scale}px` }}>
          <div class="canvas" style={{ transform: `scale(${scale})` }}>
            <svg width={width} height={height} aria-hidden="true">
              <marker id="arrow" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="5" markerHeight="5" orient="auto">
                <path d="M0,0L8,4L0,8Z" />
              </marker>
              {edges.map(({ path, isChained }) => (
                <path class={isChained ? 'edge' : 'edge exchange'} d={path} marker-end="url(#arrow)" />
              ))}
              {edges.map(({ label, labelAt }) => label && <text {...labelAt}>{label}</text>)}
            </svg>
            {operators.map((operator, index) => (
              <button
                key={operator.id}
                class={operator.chain === bottleneck ? 'node bottleneck' : 'node'}
                style={{
                  left: `${nodes[index].x}px`,
                  top: `${nodes[index].y}px`,
                  width: `${NODE.width}px`,
                  height: `${NODE.height}px`,
                }}
                aria-pressed={operator === selected}
                tabIndex={operator === selected ? 0 : -1}
                onClick={() => onSelect(operator.id)}
              >
                <NodeFigures operator={operator} isBottleneck={operator.chain === bottleneck} />
              </button>
            ))}
          </div>
        </div>
      </div>
    </Card>
  );
}

function NodeFigures({ operator, isBottleneck }: { operator: OperatorActivity; isBottleneck: boolean }) {
  const { name, parallelism, rate, busy, backpressured, stateBytes, watermark } = operator;
  return (
    <>
      <span class="row">
        <strong title={name}>{name}</strong>
        <span class="note">×{parallelism}</span>
        {isBottleneck && <span class="badge warning">bottleneck</span>}
        <span class="rate">{formatCount(rate)}/s</span>
      </span>
      <Bar shares={{ busy, backpressured }} />
      <span class="row note figures">
        <span>busy {formatShare(busy)}</span>
        <span title="Back-pressured">held {formatShare(backpressured)}</span>
        {watermark !== undefined && <span title="Watermark lag">lag {lagOf(operator)}</span>}
        {stateBytes > 0 && <span title="State">{formatBytes(stateBytes)}</span>}
      </span>
    </>
  );
}
