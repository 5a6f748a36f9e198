// Runs an unchanged Python bolt (pip install pystorm) between a spout and Millrace's own keyed state.
import { defineJob } from 'millrace';
import { fileSink } from 'millrace/files';
import { json } from 'millrace/formats';
import { boltProcessor, shellBolt, type Spout, type SpoutCollector, spoutSource } from 'millrace/storm';

class SentenceSpout implements Spout {
  outputFields = ['sentence'];
  #collector!: SpoutCollector;

  open(_config: unknown, _context: unknown, collector: SpoutCollector): void {
    this.#collector = collector;
  }

  async nextTuple(): Promise<void> {
    this.#collector.emit(['the cow jumped over the moon']);
    await new Promise((resolve) => setTimeout(resolve, 1));
  }
}

export default defineJob((env) => {
  const split = shellBolt(['python3', env.params.string('bolt', 'examples/storm-word-count/split.py')], {
    outputFields: ['word'],
  });
  env
    .source(spoutSource(() => new SentenceSpout(), { until: env.params.number('count', 1000) }))
    .uid('sentences')
    .process(boltProcessor<{ word: string }>(split))
    .map(({ word }) => ({ word, count: 1 }))
    .keyBy('word')
    .sum('count')
    .uid('counts')
    .sink(fileSink({ path: env.params.string('output', 'out/words'), format: json() }))
    .uid('files');
});
