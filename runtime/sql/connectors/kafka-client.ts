// The `properties.*` of a Kafka table that have a meaning here. The others tune Java's client, and are ignored.
import { readFileSync } from 'node:fs';
import type { KafkaConnection } from '../../connectors/kafka/index.ts';
import type { Options } from './options.ts';

function pem(properties: Options, inlineKey: string, locationKey: string): string | undefined {
  const location = properties.text(locationKey);
  if (location === undefined) return properties.text(inlineKey);
  let text: string;
  try {
    text = readFileSync(location, 'utf8');
  } catch {
    throw properties.wrong(locationKey, `names ${location}, which cannot be read.`);
  }
  if (!text.includes('-----BEGIN'))
    throw properties.wrong(locationKey, 'must name a PEM file.', 'Convert the store with keytool and openssl.');
  return text;
}

function saslOf(properties: Options): KafkaConnection['sasl'] {
  const config = properties.required('sasl.jaas.config');
  const [username, password] = ['username', 'password'].map((name) => {
    const match = new RegExp(`\\b${name}\\s*=\\s*(?:"((?:[^"\\\\]|\\\\.)*)"|'([^']*)')`).exec(config);
    if (!match) throw properties.wrong('sasl.jaas.config', `has no ${name}="…".`);
    return match[2] ?? match[1].replace(/\\(.)/g, '$1');
  });
  properties.required('sasl.mechanism');
  return {
    mechanism: properties.oneOf('sasl.mechanism', ['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512'])!,
    username,
    password,
  };
}

export function connectionOf(options: Options): KafkaConnection {
  const properties = options.under('properties.');
  const protocol =
    properties.oneOf('security.protocol', ['PLAINTEXT', 'SSL', 'SASL_PLAINTEXT', 'SASL_SSL']) ?? 'PLAINTEXT';
  const tls = () => ({
    ca: pem(properties, 'ssl.truststore.certificates', 'ssl.truststore.location'),
    cert: pem(properties, 'ssl.keystore.certificate.chain', 'ssl.keystore.location'),
    key: pem(properties, 'ssl.keystore.key', 'ssl.keystore.location'),
  });
  return {
    brokers: properties
      .required('bootstrap.servers')
      .split(',')
      .map((broker) => broker.trim().replace(/^\w+:\/\//, '')),
    clientId: properties.text('client.id'),
    tls: protocol.endsWith('SSL') ? tls() : undefined,
    sasl: protocol.startsWith('SASL') ? saslOf(properties) : undefined,
  };
}
