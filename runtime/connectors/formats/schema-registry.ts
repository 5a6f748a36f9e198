import { request as httpRequest } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { JobError, messageOf } from '../../api/index.ts';
import { badValue } from '../common/bad-records.ts';
import { checkOptions, invalidOption, type Tls, tlsOptions } from '../common/options.ts';
import { splitSecrets } from '../common/service.ts';

export interface RegistryOptions {
  url: string;
  auth?: { username: string; password: string } | { token: string };
  tls?: Tls;
}

export interface StoredSchema {
  id: number;
  schema: string;
  schemaType?: string;
  references?: { subject: string; version: number }[];
}

const ATTEMPTS = 5;
const DEADLINE_MS = 10_000;
const SCHEMA_NOT_FOUND = 40403;

/** The few calls of Confluent's Schema Registry API that a format needs. */
export class SchemaRegistry {
  readonly #options: RegistryOptions;
  readonly #address: string;

  constructor(options: RegistryOptions) {
    checkOptions('The schema registry', options, 'url! auth tls');
    this.#options = options;
    this.#address = splitSecrets(options.url).address;
    if (!/^https?:/.test(options.url) || !URL.canParse(options.url)) {
      throw invalidOption(`The schema registry's URL "${this.#address}" is not an http:// or https:// URL.`);
    }
  }

  byId(id: number): Promise<StoredSchema> {
    return this.#call(`schemas/ids/${id}`);
  }

  version(subject: string, version: number | 'latest'): Promise<StoredSchema> {
    return this.#call(`subjects/${encodeURIComponent(subject)}/versions/${version}`);
  }

  /** With `register`, adds the schema if the subject lacks it. */
  async idOf(subject: string, schema: string, register: boolean): Promise<number> {
    const path = `subjects/${encodeURIComponent(subject)}${register ? '/versions' : ''}`;
    return (await this.#call(path, JSON.stringify({ schema }))).id;
  }

  async #call(path: string, body?: string): Promise<StoredSchema> {
    for (let attempt = 1; ; attempt++) {
      const { status, reply } = await this.#send(path, body).catch((error) => ({
        status: 0,
        reply: { message: messageOf(error), error_code: 0 },
      }));
      if (status === 200) return reply;
      const message = `The schema registry at ${this.#address} did not serve ${path}: ${reply.message ?? status}.`;
      if (reply.error_code === SCHEMA_NOT_FOUND && path.startsWith('schemas/')) throw badValue(message);
      if (status === 401 || status === 403)
        throw new JobError(message, { code: 'ServiceDenied', fix: 'Check registry.auth.' });
      if (status > 0 && status < 500 && status !== 429) throw new JobError(message, { code: 'ServiceRefused' });
      if (attempt === ATTEMPTS) throw new JobError(message, { code: 'ServiceUnavailable', retryable: true });
      await sleep(100 * 2 ** attempt);
    }
  }

  async #send(path: string, body?: string) {
    const { url, auth, tls } = this.#options;
    const headers: Record<string, string> = { 'content-type': 'application/vnd.schemaregistry.v1+json' };
    if (auth && 'token' in auth) headers.authorization = `Bearer ${auth.token}`;
    else if (auth)
      headers.authorization = `Basic ${Buffer.from(`${auth.username}:${auth.password}`).toString('base64')}`;
    const settings = {
      method: body ? 'POST' : 'GET',
      headers,
      signal: AbortSignal.timeout(DEADLINE_MS),
      ...tlsOptions(tls),
    };
    const send = url.startsWith('https:') ? httpsRequest : httpRequest;
    const response = await new Promise<import('node:http').IncomingMessage>((resolve, reject) => {
      send(`${url.replace(/\/$/, '')}/${path}`, settings, resolve)
        .on('error', reject)
        .end(body);
    });
    const reply = await text(response);
    const isJson = reply.trimStart().startsWith('{');
    return {
      status: isJson || response.statusCode !== 200 ? response.statusCode! : 415,
      reply: isJson ? JSON.parse(reply) : {},
    };
  }
}
