// What every connector must survive, played through the public interfaces alone. Any test runner can run the cases:
// for (const { name, run } of sinkConformance({ … })) test(name, run);
export type { ConformanceCase } from './conformance-context.ts';
export { sinkConformance, type SinkConformanceOptions } from './conformance-sink.ts';
export { sourceConformance, type SourceConformanceOptions } from './conformance-source.ts';
