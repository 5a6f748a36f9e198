import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { promisify } from 'node:util';

export type ServiceName = 's3' | 'kafka' | 'opensearch' | 'postgres' | 'mysql' | 'redis' | 'rabbitmq';

const SCRIPT = join(import.meta.dirname, '../../rig/service');
const run = (...args: string[]) => promisify(execFile)(SCRIPT, args, { maxBuffer: 1 << 28 });

export const HOST = process.env.RIG_ADDRESS ?? '127.0.0.1';
export const KAFKA_BROKER = `${HOST}:9092`;
export const OPENSEARCH_URL = `http://${HOST}:9200`;
export const POSTGRES_URL = `postgres://millrace:millrace@${HOST}:5432/postgres`;
export const MYSQL_URL = `mysql://millrace:millrace@${HOST}:3306/millrace`;
export const REDIS_URL = `redis://${HOST}:6379`;
export const RABBITMQ_URL = `amqp://guest:guest@${HOST}:5672`;
export const S3_ENDPOINT = `http://${HOST}:8333`;

/** For a child process that uses the rig's S3. */
export const S3_ENV = {
  AWS_ACCESS_KEY_ID: 'millrace',
  AWS_SECRET_ACCESS_KEY: 'millrace-secret',
  AWS_ENDPOINT_URL: S3_ENDPOINT,
  AWS_REGION: 'us-east-1',
  AWS_EC2_METADATA_DISABLED: 'true',
};

/** A name that no other test has used. */
export const unique = (stem: string) => `${stem}_${randomBytes(4).toString('hex')}`;

/** Store options for a new, empty prefix. */
export function s3Settings(prefix = unique('test'), endpoint = S3_ENDPOINT) {
  const credentials = { accessKeyId: S3_ENV.AWS_ACCESS_KEY_ID, secretAccessKey: S3_ENV.AWS_SECRET_ACCESS_KEY };
  return { url: `s3://millrace/${prefix}`, endpoint, region: S3_ENV.AWS_REGION, credentials };
}

/**
 * `kill` is a crash that keeps the data, so `up` brings it back; `down` removes it. With KEEP_SERVICES set, `down` does
 * nothing, which saves the start-up between runs. In a test file: `beforeAll(s3.up); afterAll(s3.down)`.
 */
export function service(name: ServiceName) {
  return {
    up: async () => void (await run('up', name)),
    kill: async () => void (await run('kill', name)),
    down: async () => void (process.env.KEEP_SERVICES || (await run('down', name))),
  };
}

/** Runs one of Kafka's own Java tools, and gives what it printed. */
export async function kafkaTool(className: string, args: string[], input = ''): Promise<string> {
  const running = run('kafka-tool', className, ...args);
  running.child.stdin!.end(input);
  return (await running).stdout;
}
