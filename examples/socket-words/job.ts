// Counts the words that are typed into `nc -l 9999`, and prints each word's count so far.
import { defineJob } from 'millrace';
import { socketSource } from 'millrace/socket';

export default defineJob((env) => {
  env
    .source(socketSource({ host: env.params.string('host', 'localhost'), port: env.params.number('port', 9999) }))
    .flatMap((line) => line.toLowerCase().match(/\p{L}+/gu) ?? [])
    .map((word) => ({ word, count: 1 }))
    .keyBy('word')
    .sum('count')
    .print();
});
