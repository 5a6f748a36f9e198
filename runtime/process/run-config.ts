// What a driver (the operator or `millrace run`) gives the processes of one run. A run is one coordinator and its
// workers, with fixed code and parallelism. An upgrade or a rescale is a new run.
import type { RunSettings } from '../execution/types.ts';
import type { StoreOptions } from '../storage/object-store.ts';

export type JobCode =
  /** An absolute path: a module, or a `.sql` script. */
  | { kind: 'file'; path: string }
  /** Imports are resolved from `folder`, by default the working directory. */
  | { kind: 'inline'; text: string; folder?: string }
  | { kind: 'sql'; text: string };

/** The coordinator reads this as JSON from the variable MILLRACE_CONFIG. Workers get it from the coordinator. */
export interface RunConfig extends RunSettings {
  code: JobCode;
  /** Packages that the job takes from the runtime even if it has its own copy. */
  runtimePackages?: string[];
  params: Record<string, string>;
  /** Slots are dealt out evenly. There are as many as the highest parallelism of any operator. */
  workers: number;
  /** Credentials come from the environment. */
  storage: Omit<StoreOptions, 'credentials'>;
  /** Port 0 takes a free one. With `httpPortMayMove`, so does a busy `httpPort`. */
  listen: { host: string; httpPort: number; httpPortMayMove?: boolean; rpcPort: number };
}

/** The variables that the programs `runtime/coordinator/main` and `runtime/worker/main` read. */
export const ENV = {
  /** Coordinator: the RunConfig. */
  config: 'MILLRACE_CONFIG',
  /** Coordinator: how long one call of a user's function may keep its thread. Default `5m`. */
  stuckAfter: 'MILLRACE_STUCK_AFTER',
  /** Both: the job's secret. HTTP wants it as `Authorization: Bearer`. */
  token: 'MILLRACE_TOKEN',
  /** Both: `json` (the default) or `text`. Logs go to standard error. */
  logFormat: 'MILLRACE_LOG_FORMAT',
  /** Both: `debug`, `info` (the default), `warn` or `error`. */
  logLevel: 'MILLRACE_LOG_LEVEL',
  /** Both: how long a process may be silent before it counts as lost. Default `10s`. */
  heartbeatTimeout: 'MILLRACE_HEARTBEAT_TIMEOUT',
  /** Worker: the bytes of memory that it may use, if not the container's limit. The heaps of its slots follow it. */
  memoryLimit: 'MILLRACE_MEMORY_LIMIT',
  /** Worker: `host:port` of the coordinator's gRPC. A child process may be told by a message instead. */
  coordinator: 'MILLRACE_COORDINATOR',
  /** Worker: the run that it belongs to. A coordinator of another run refuses it. */
  runId: 'MILLRACE_RUN_ID',
  /** Worker: from 0. A newcomer replaces the worker that had its index. */
  workerIndex: 'MILLRACE_WORKER_INDEX',
  /** Worker: the address that it listens on and gives to its peers. Default 127.0.0.1. */
  host: 'MILLRACE_HOST',
  /** Worker: the `host:port` that it gives to its peers instead, if they reach it through a proxy. */
  advertisedAddress: 'MILLRACE_ADVERTISED_ADDRESS',
  /** Worker: its port for records. Default: a free one. */
  dataPort: 'MILLRACE_DATA_PORT',
  /** Worker: if set, it serves /metrics and /healthz there, and the coordinator leaves out the subtasks' series. */
  metricsPort: 'MILLRACE_METRICS_PORT',
} as const;

export const PORTS = { http: 8081, rpc: 6123, data: 6124, metrics: 9249 } as const;
