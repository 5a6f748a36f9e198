// Counts the words that are typed into a socket. Start `nc -lk 9999` first.
import { defineJob } from 'millrace';
import { lines } from 'millrace/formats';
import { socketSource } from 'millrace/socket';

export default defineJob((env) => {
  const address = { host: env.params.string('host', '127.0.0.1'), port: env.params.number('port', 9999) };

  env
    .source(socketSource({ ...address, format: lines() }))
    .flatMap((line) => line.toLowerCase().match(/[\p{L}\p{N}']+/gu) ?? [])
    .map((word) => ({ word, count: 1 }))
    .keyBy('word')
    .sum('count')
    .uid('counts')
    .print();
});
