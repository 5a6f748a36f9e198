export type { ElasticsearchAction } from './actions.ts';
export type { ElasticsearchFailure } from './bulk-sender.ts';
export { elasticsearchSink, type ElasticsearchSinkOptions } from './elasticsearch-sink.ts';
