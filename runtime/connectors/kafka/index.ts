export type { KafkaConnection } from './cluster.ts';
export { kafkaSink, type KafkaSinkOptions } from './kafka-sink.ts';
export { type KafkaRecord, kafkaSource, type KafkaSourceOptions } from './kafka-source.ts';
