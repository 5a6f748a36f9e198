// The client library supplies connections, TLS, SASL, the requests and the codecs. Its consumer and producer are not
// used: they can neither filter aborted records across fetches nor commit a transaction after a restart.
import type * as Kafka from '@platformatic/kafka';
import { JobError, type SubtaskContext } from '../../api/index.ts';
import { checkOptions, invalidOption, oneOf, type Tls, tlsOptions } from '../common/options.ts';
import { type FaultKind, loadClient, Service, type ServiceOptions } from '../common/service.ts';

export type Library = typeof Kafka;

export interface KafkaConnection extends ServiceOptions {
  /** Each as `host:port`. */
  brokers: string | readonly string[];
  tls?: Tls;
  sasl?: { mechanism: 'PLAIN' | 'SCRAM-SHA-256' | 'SCRAM-SHA-512'; username: string; password: string };
  clientId?: string;
}

export const CONNECTION_OPTIONS = 'brokers! tls sasl clientId timeout retryFor';

interface Address {
  host: string;
  port: number;
}

interface Fault {
  message: string;
  code?: string;
  apiId?: string;
  canRetry?: boolean;
  cause?: Fault;
  errors?: Fault[];
}

const chain = (fault: Fault | undefined): Fault[] => (fault ? [fault, ...chain(fault.errors?.[0] ?? fault.cause)] : []);

/** The broker's name for an error, such as `NOT_LEADER_OR_FOLLOWER`. */
export const errorName = (error: unknown): string | undefined =>
  chain(error as Fault).find(({ apiId }) => apiId)?.apiId;

const PASSING = ['BROKER_NOT_AVAILABLE', 'UNKNOWN_SERVER_ERROR', 'REPLICA_NOT_AVAILABLE'];
/** The producer's identity is spent: only a restart from the last checkpoint helps. */
const NEEDS_RESTART = /PRODUCER|SEQUENCE|INVALID_TXN_STATE|TRANSACTION_ABORTABLE/;

function classify(error: unknown): FaultKind {
  const faults = chain(error as Fault);
  const answer = faults.find(({ apiId }) => apiId);
  if (/AUTH|SASL/.test(answer?.apiId ?? '')) return 'denied';
  if (answer) return answer.canRetry || PASSING.includes(answer.apiId!) ? 'passing' : 'refused';
  return faults.some(({ message }) => message === 'Broker requires TLS.') ? 'refused' : 'passing';
}

function describe(error: unknown): string {
  const { message, apiId } = chain(error as Fault).at(-1)!;
  return apiId ? `${apiId}, ${message}` : message;
}

export function seedsOf({ brokers, sasl }: KafkaConnection): Address[] {
  checkOptions('sasl', sasl, sasl ? 'mechanism! username! password!' : '');
  if (sasl) oneOf(sasl.mechanism, ['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512'], 'sasl.mechanism');
  return [brokers]
    .flat()
    .join(',')
    .split(',')
    .map((broker) => {
      const [, bracketed, plain, port = '9092'] =
        /^(?:\w+:\/\/)?(?:\[(.+)\]|([\w.-]+))(?::(\d{1,5}))?$/.exec(broker.trim()) ?? [];
      if (bracketed ?? plain) return { host: bracketed ?? plain, port: Number(port) };
      throw invalidOption(
        `The broker "${broker.replace(/.*@/, '')}" is not a host and port.`,
        'Write it as kafka:9092.',
      );
    });
}

/** One subtask's connections, and what it knows of leaders and coordinators. A passing fault makes it ask again. */
export class Cluster {
  readonly library: Library;
  readonly service: Service;
  readonly #options: KafkaConnection;
  readonly #seeds: Address[];
  readonly #connections = new Map<string, { connection: Kafka.Connection; ready: Promise<unknown> }>();
  readonly #leaders = new Map<string, Promise<number[]>>();
  readonly #coordinators = new Map<string, Address>();
  #brokers = new Map<number, Address>();
  #contact = 0;
  #isClosed = false;

  static async open(ctx: SubtaskContext, options: KafkaConnection): Promise<Cluster> {
    const library = await loadClient('@platformatic/kafka', () => import('@platformatic/kafka'), ', and use Node 24');
    return new Cluster(ctx, options, library);
  }

  private constructor(ctx: SubtaskContext, options: KafkaConnection, library: Library) {
    this.library = library;
    this.#options = options;
    this.#seeds = seedsOf(options);
    this.service = new Service(ctx, options, {
      name: `Kafka at ${this.#seeds.map(({ host, port }) => `${host}:${port}`).join(',')}`,
      secrets: [options.sasl?.password],
      classify,
      describe,
      reset: () => this.forget(),
    });
  }

  /** As `service.call`, for a request that carries a producer's identity. */
  callAsProducer<T>(what: string, attempt: () => Promise<T>): Promise<T> {
    return this.service.call(what, () =>
      attempt().catch((error) => {
        if (!NEEDS_RESTART.test(errorName(error) ?? '')) throw error;
        throw new JobError(this.service.explain(what, error).message, {
          code: 'ProducerFenced',
          fix: 'If this repeats, checkpoints take longer than transactionTimeout.',
          retryable: true,
        });
      }),
    );
  }

  /** All topics if `topics` is null. A topic or partition may carry an error code. */
  async metadata(topics: string[] | null, mayCreate = false): Promise<Kafka.metadataV8.MetadataResponse> {
    const contacts = [...this.#seeds, ...this.#brokers.values()];
    for (let tried = 1; ; tried++) {
      try {
        const connection = await this.#connect(contacts[this.#contact % contacts.length], 'control');
        const response = await answerOf<Kafka.metadataV8.MetadataResponse>(
          this.library.metadataV8.api.async(connection, topics, mayCreate, false, false),
        );
        this.#brokers = new Map(response.brokers.map(({ nodeId, host, port }) => [nodeId, { host, port }]));
        return response;
      } catch (error) {
        this.#contact++;
        if (tried >= this.#seeds.length || classify(error) !== 'passing') throw error;
      }
    }
  }

  /** The leader of each partition, or -1 where there is none. */
  leaders(topic: string, mayCreate = false): Promise<number[]> {
    let leaders = this.#leaders.get(topic);
    if (leaders) return leaders;
    leaders = this.metadata([topic], mayCreate).then(({ topics: [{ errorCode, partitions }] }) => {
      this.check(errorCode);
      return partitions.sort((a, b) => a.partitionIndex - b.partitionIndex).map(({ leaderId }) => leaderId);
    });
    this.#leaders.set(topic, leaders);
    return leaders;
  }

  /** A broker answers a connection's requests in order, so requests that may wait take a `lane` of their own. */
  async leader(topic: string, partition: number, lane: string): Promise<Kafka.Connection> {
    const leaders = await this.leaders(topic);
    const address = this.#brokers.get(leaders[partition]);
    if (!address) throw new Error(`partition ${partition} of ${topic} has no leader`);
    return this.#connect(address, lane);
  }

  async everyBroker(): Promise<Kafka.Connection[]> {
    await this.metadata([]);
    return Promise.all(Array.from(this.#brokers.values(), (address) => this.#connect(address, 'control')));
  }

  async coordinator(kind: 'group' | 'transaction', id: string): Promise<Kafka.Connection> {
    let address = this.#coordinators.get(`${kind} ${id}`);
    if (!address) {
      const request = this.library.findCoordinatorV2.api.async(await this.anyBroker(), kind === 'group' ? 0 : 1, [id]);
      [address] = (await request).coordinators;
      this.#coordinators.set(`${kind} ${id}`, address);
    }
    return this.#connect(address, 'control');
  }

  async anyBroker(): Promise<Kafka.Connection> {
    await this.metadata([]);
    const contacts = [...this.#seeds, ...this.#brokers.values()];
    return this.#connect(contacts[this.#contact % contacts.length], 'control');
  }

  check(errorCode: number): void {
    if (errorCode !== 0) throw new this.library.ProtocolError(errorCode);
  }

  forget(): void {
    this.#leaders.clear();
    this.#coordinators.clear();
  }

  close(): void {
    this.#isClosed = true;
    for (const { connection } of this.#connections.values()) {
      connection.close().catch(() => {});
      connection.socket?.destroy();
    }
  }

  async #connect({ host, port }: Address, lane: string): Promise<Kafka.Connection> {
    if (this.#isClosed) throw new Error('the connector is closed');
    const name = `${host}:${port} ${lane}`;
    let entry = this.#connections.get(name);
    if (!entry || /clos|error/.test(entry.connection.status)) {
      const { clientId = 'millrace', tls, sasl } = this.#options;
      const { timeoutMs } = this.service;
      const settings = {
        tls: tlsOptions(tls),
        sasl,
        requestTimeout: timeoutMs,
        connectTimeout: Math.min(timeoutMs, 10_000),
      };
      // Each request reports its own failure.
      const connection = new this.library.Connection(clientId, settings).on('error', () => {});
      entry = { connection, ready: Promise.resolve(connection.connect(host, port)) };
      this.#connections.set(name, entry);
    }
    await entry.ready.catch((error) => {
      if (this.#connections.get(name) === entry) this.#connections.delete(name);
      throw error;
    });
    return entry.connection;
  }
}

/** The response, also where the library rejects it because one of its parts holds an error code. */
export function answerOf<Response>(request: Promise<Response>): Promise<Response> {
  return request.catch((error) => error.response ?? Promise.reject(error));
}
