import { formatCount, formatDuration } from '../format.ts';
import { type Throughput, useWidth } from './hooks.ts';
import { Card } from './parts.tsx';

const HEIGHT = 130;
const MARGIN = { left: 44, top: 8, bottom: 20 };
const SHORTEST_SPAN_MS = 30_000;
const LINES = ['read', 'written'] as const;

function roundUp(value: number): number {
  const magnitude = 10 ** Math.floor(Math.log10(value));
  return magnitude * [1, 2, 3, 4, 6, 8, 10].find((step) => step * magnitude >= value)!;
}

export function ThroughputChart({ history }: { history: Throughput[] }) {
  const { ref, width } = useWidth();
  const now = history.at(-1)!;
  const span = Math.max(SHORTEST_SPAN_MS, now.time - history[0].time);
  const top = roundUp(Math.max(1, ...history.flatMap(({ read, written }) => [read, written])));
  const x = (time: number) => width - ((now.time - time) / span) * (width - MARGIN.left);
  const y = (rate: number) => MARGIN.top + (1 - rate / top) * (HEIGHT - MARGIN.top - MARGIN.bottom);
  const legend = (
    <span class="tools">
      {LINES.map((line) => (
        <span class={`key ${line}`}>
          {formatCount(now[line])}/s {line}
        </span>
      ))}
    </span>
  );

  return (
    <Card title="Throughput" aside={legend}>
      <div class="chart" ref={ref}>
        <svg width={width} height={HEIGHT} role="img" aria-label={`Records a second over ${formatDuration(span)}`}>
          {[0, top / 2, top].map((rate) => (
            <>
              <line x1={MARGIN.left} x2={width} y1={y(rate)} y2={y(rate)} />
              <text x={MARGIN.left - 8} y={y(rate) + 4} text-anchor="end">
                {formatCount(rate)}
              </text>
            </>
          ))}
          <text x={MARGIN.left} y={HEIGHT - 3}>
            {formatDuration(span)} ago
          </text>
          <text x={width} y={HEIGHT - 3} text-anchor="end">
            now
          </text>
          {LINES.map((line) => (
            <polyline class={line} points={history.map((point) => `${x(point.time)},${y(point[line])}`).join(' ')} />
          ))}
        </svg>
      </div>
    </Card>
  );
}
