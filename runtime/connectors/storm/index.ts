export { type BoltOptions, boltProcessor } from './bolt-processor.ts';
export type { Bolt, BoltCollector, Spout, SpoutCollector, TopologyContext, Tuple } from './components.ts';
export type { ShellOptions } from './multilang.ts';
export { shellBolt, type ShellBoltOptions, shellSpout } from './shell.ts';
export { type SpoutOptions, spoutSource } from './spout-source.ts';
