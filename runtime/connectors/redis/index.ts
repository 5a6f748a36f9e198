export { type RedisCommand, redisSink, type RedisSinkOptions } from './redis-sink.ts';
