// Keeps a list of generated visits and a counter for each page in Redis. Neither counts a visit twice after a failure.
import { defineJob } from 'millrace';
import { sequence } from 'millrace/generator';
import { redisSink } from 'millrace/redis';

export default defineJob((env) => {
  env
    .source(sequence({ count: env.params.number('count', 10_000), rate: env.params.number('rate', 1000) }))
    .uid('visits')
    .map((id) => ({ id, page: `/page/${id % 5}` }))
    .sink(
      redisSink({
        url: env.params.string('url', 'redis://localhost:6379'),
        guarantee: 'exactly-once',
        command: ({ id, page }) => [
          ['RPUSH', 'visits', id],
          ['HINCRBY', 'visits-by-page', page, 1],
        ],
      }),
    )
    .uid('redis');
});
