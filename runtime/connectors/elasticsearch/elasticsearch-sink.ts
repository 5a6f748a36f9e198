import { type Duration, type Sink, toMillis } from '../../api/index.ts';
import { badValue, excerpt } from '../common/bad-records.ts';
import { Batcher, batchLimits } from '../common/batcher.ts';
import { checkOptions, invalidOption, oneOf, type Size, wholeNumber } from '../common/options.ts';
import { ACTION_TYPES, type ElasticsearchAction, idFromFields, indexPattern } from './actions.ts';
import { type Backoff, BulkSender, type Item, type OnFailure } from './bulk-sender.ts';
import { CONNECTION_OPTIONS, type ElasticsearchConnection, hostsOf, SearchCluster } from './search-cluster.ts';

type ActionType = ElasticsearchAction['type'];

export interface ElasticsearchSinkOptions<T> extends ElasticsearchConnection {
  /** A name, a pattern such as `logs-{time|yyyy-MM-dd}`, or a function. */
  index?: string | ((record: T) => string);
  /** One or more fields, or a function. Without an id, a replay adds its documents again. */
  id?: string | readonly string[] | ((record: T) => string | number | undefined);
  /** Between the fields of an id. Default: `_`. */
  idDelimiter?: string;
  /** Stands for null in an id. Default: `null`. */
  idNull?: string;
  /** Default: `index`. */
  action?: ActionType | ((record: T) => ActionType);
  /** Default: the record itself. */
  document?(record: T): unknown;
  routing?(record: T): string | undefined;
  /** In place of the options above: any number of actions for a record. */
  actions?(record: T): Iterable<ElasticsearchAction>;
  /** Default: 1,000 actions, 2mb or 1s, and at each checkpoint. Without `atCheckpoint` a failure loses records. */
  bulk?: { actions?: number; bytes?: Size; every?: Duration; atCheckpoint?: boolean };
  /** For actions that the server rejects for now. Default: exponential from 50ms, with 8 retries. */
  backoff?: { type?: 'constant' | 'exponential'; delay?: Duration; retries?: number };
  /** For an action that is refused, or still rejected after the back-off. Default: `fail`. */
  onFailure?: OnFailure;
  /** More clusters by name. `cluster` picks one for each record, or with undefined the sink's own `hosts`. */
  clusters?: Record<string, ElasticsearchConnection>;
  cluster?(record: T): string | undefined;
}

function actionsFunction<T>(options: ElasticsearchSinkOptions<T>): (record: T) => Iterable<ElasticsearchAction> {
  const { index, id, action = 'index', actions, idDelimiter = '_', idNull = 'null' } = options;
  if (!index === !actions) throw invalidOption('elasticsearchSink needs either an index or actions.');
  if (actions) return actions;
  if (typeof action === 'string' && !['index', 'create'].includes(oneOf(action, ACTION_TYPES, 'action')) && !id) {
    throw invalidOption(`elasticsearchSink needs an id to ${action}.`);
  }
  const indexOf = typeof index === 'string' ? indexPattern(index) : index!;
  const idOf = typeof id === 'function' || id === undefined ? id : idFromFields([id].flat(), idDelimiter, idNull);
  return (record) => [
    {
      type: typeof action === 'string' ? action : action(record),
      index: indexOf(record),
      id: idOf?.(record)?.toString(),
      routing: options.routing?.(record),
      document: options.document ? options.document(record) : record,
    },
  ];
}

function backoffOf({ backoff = {} }: Pick<ElasticsearchSinkOptions<unknown>, 'backoff'>): Backoff {
  checkOptions('backoff', backoff, 'type delay retries');
  return {
    isExponential: oneOf(backoff.type ?? 'exponential', ['constant', 'exponential'], 'backoff.type') === 'exponential',
    delayMs: toMillis(backoff.delay ?? 50, 'backoff.delay'),
    retries: wholeNumber(backoff.retries ?? 8, 'backoff.retries', 0),
  };
}

/** At least once, which with ids leaves each document once. Needs the package `@opensearch-project/opensearch`. */
export function elasticsearchSink<T>(options: ElasticsearchSinkOptions<T>): Sink<T> {
  const own = 'index id idDelimiter idNull action document routing actions bulk backoff onFailure clusters cluster';
  checkOptions('elasticsearchSink', options, `${own} ${CONNECTION_OPTIONS}`);
  const { bulk = {}, onFailure = 'fail', clusters = {} } = options;
  checkOptions('bulk', bulk, 'actions bytes every atCheckpoint');
  if (typeof onFailure === 'string') oneOf(onFailure, ['fail', 'ignore', 'retry-rejected'], 'onFailure');
  if (typeof onFailure === 'object') checkOptions('onFailure', onFailure, 'deadLetterIndex!');
  for (const [name, connection] of Object.entries(clusters))
    checkOptions(`The cluster "${name}"`, connection, CONNECTION_OPTIONS);
  const connections = new Map<string | undefined, ElasticsearchConnection>([
    [undefined, options],
    ...Object.entries(clusters),
  ]);
  connections.forEach(hostsOf);
  const actionsOf = actionsFunction(options);
  const limits = batchLimits({ records: bulk.actions, bytes: bulk.bytes, every: bulk.every }, '1s');
  const backoff = backoffOf(options);

  return {
    name: 'elasticsearchSink',
    async open(ctx) {
      const routes = new Map(
        Array.from(connections, ([name, connection]) => {
          const cluster = new SearchCluster(ctx, connection);
          const sender = new BulkSender(cluster, ctx, backoff, onFailure);
          return [name, { cluster, sender, batcher: new Batcher<Item>(ctx, limits, (items) => sender.send(items)) }];
        }),
      );
      const all = [...routes.values()];
      await Promise.all(all.map(({ cluster }) => cluster.open(!ctx.restored)));
      return {
        async write(records) {
          for (const record of records) {
            const name = options.cluster?.(record);
            const route = routes.get(name);
            if (!route)
              throw badValue(`A record goes to the cluster ${excerpt(name)}, which is not among the sink's clusters.`);
            for (const action of actionsOf(record)) {
              const item = route.sender.item(action);
              route.batcher.add(item, item.lines.length);
            }
          }
          await Promise.all(all.map(({ batcher }) => batcher.relieve()));
        },
        async prepare(_, { last }) {
          if (last || bulk.atCheckpoint !== false) await Promise.all(all.map(({ batcher }) => batcher.flush()));
        },
        close() {
          for (const { batcher, cluster } of all) {
            batcher.close();
            // The client waits for its open requests, which a subtask that has failed must not.
            void cluster.close();
          }
        },
      };
    },
  };
}
