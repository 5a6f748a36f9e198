export { rabbitmqSink, type RabbitmqSinkOptions, type ReturnedMessage } from './rabbitmq-sink.ts';
export { rabbitmqSource, type RabbitmqSourceOptions } from './rabbitmq-source.ts';
