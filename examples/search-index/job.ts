// Writes generated log lines to a daily index. With an id, a line that is sent again replaces itself.
import { defineJob } from 'millrace';
import { elasticsearchSink } from 'millrace/elasticsearch';
import { sequence } from 'millrace/generator';

const START = Date.UTC(2025, 0, 1);

export default defineJob((env) => {
  env
    .source(sequence({ count: env.params.number('count', 10_000), rate: env.params.number('rate', 1000) }))
    .uid('lines')
    .map((id) => ({ id, time: new Date(START + id * 10_000), message: `Request ${id} was served` }))
    .sink(
      elasticsearchSink({
        hosts: env.params.string('hosts', 'http://localhost:9200').split(','),
        index: 'logs-{time|yyyy-MM-dd}',
        id: 'id',
        onFailure: { deadLetterIndex: 'refused-logs' },
      }),
    );
});
