// Draws the figures that `npm run bench -- --json FILE` kept. Usage: node bench/nexmark/chart.ts FILE > docs/speed.svg
import { readFileSync } from 'node:fs';

type Workloads = Record<string, Record<'millrace' | 'flink', { perCpuSecond: number }>>;

const [WIDTH, LEFT, RIGHT, TOP, ROW] = [640, 60, 40, 44, 24];

const { workloads }: { workloads: Workloads } = JSON.parse(readFileSync(process.argv[2], 'utf8'));
const rows = Object.entries(workloads)
  .map(([name, { millrace, flink }]) => ({ name, ratio: millrace.perCpuSecond / flink.perCpuSecond }))
  .sort((a, b) => b.ratio - a.ratio);

// On a log scale, half as fast lies as far from Flink as twice as fast.
const lowest = Math.min(-1, Math.floor(Math.log2(rows.at(-1)!.ratio)));
const highest = Math.max(1, Math.ceil(Math.log2(rows[0].ratio)));
const xOf = (ratio: number): number =>
  Math.round(LEFT + ((Math.log2(ratio) - lowest) / (highest - lowest)) * (WIDTH - LEFT - RIGHT));
const bottom = TOP + rows.length * ROW;
const text = (x: number, y: number, anchor: string, content: string): string =>
  `<text x="${x}" y="${y}" text-anchor="${anchor}">${content}</text>`;

const grid = Array.from({ length: highest - lowest + 1 }, (_, at) => 2 ** (lowest + at)).flatMap((ratio) => [
  `<path d="M${xOf(ratio)} ${TOP - 6}V${bottom}" stroke="${ratio === 1 ? '#333' : '#ddd'}"/>`,
  text(xOf(ratio), bottom + 18, 'middle', ratio === 1 ? 'Flink' : `${ratio}×`),
]);
const bars = rows.flatMap(({ name, ratio }, at) => {
  const y = TOP + at * ROW;
  const [from, to] = [xOf(1), xOf(ratio)].sort((a, b) => a - b);
  return [
    text(LEFT - 10, y + 13, 'end', name),
    `<rect x="${from}" y="${y}" width="${to - from}" height="17" fill="${ratio < 1 ? '#c2571a' : '#1f6fb2'}"/>`,
    text(to + 6, y + 13, 'start', ratio.toFixed(2)),
  ];
});
const title = "Millrace's events per CPU second, as a multiple of Flink's";

console.log(
  [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 30}" width="${WIDTH}" font-family="sans-serif" font-size="13">`,
    `<title>${title}</title>`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    text(LEFT, 22, 'start', title),
    ...grid,
    ...bars,
    '</svg>',
  ].join('\n'),
);
