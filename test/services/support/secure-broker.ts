import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { scratch } from './drive.ts';
import { eventually } from './example.ts';
import { withAdmin } from './kafka.ts';
import { HOST, KAFKA_BROKER, kafkaTool } from './rig.ts';
import { testCertificate } from './tls.ts';

const JAVA = [
  '-XX:TieredStopAtLevel=1',
  '-Xmx300m',
  '-cp',
  join(process.env.RIG_HOME ?? join(homedir(), '.cache/millrace-rig'), 'jars/kafka/*'),
];
const RIG_CLUSTER_ID = 'bWlsbHJhY2UtcmlnLWthZg';
const SCRAM = ['SCRAM-SHA-256', 'SCRAM-SHA-512'];

/** Adds broker 2 to the rig's Kafka, with a listener that wants TLS and the user millrace with "open-sesame". */
export async function secureBroker() {
  const folder = scratch();
  const { key, cert } = testCertificate();
  const login = (module: string, users = '') =>
    `org.apache.kafka.common.security.${module}LoginModule required ${users};`;
  const settings = {
    'process.roles': 'broker',
    'node.id': 2,
    'controller.quorum.voters': `1@${HOST}:9093`,
    'controller.listener.names': 'CONTROLLER',
    listeners: `PLAINTEXT://${HOST}:9192,SASL_SSL://127.0.0.1:9194`,
    'log.dirs': join(folder, 'data'),
    'log.cleaner.dedupe.buffer.size': 2 << 20,
    'inter.broker.listener.name': 'PLAINTEXT',
    'listener.security.protocol.map': 'CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL',
    'ssl.keystore.type': 'PEM',
    'ssl.keystore.location': join(folder, 'keys.pem'),
    'sasl.enabled.mechanisms': ['PLAIN', ...SCRAM],
    'listener.name.sasl_ssl.plain.sasl.jaas.config': login('plain.Plain', 'user_millrace="open-sesame"'),
    ...Object.fromEntries(
      SCRAM.map((name) => [`listener.name.sasl_ssl.${name.toLowerCase()}.sasl.jaas.config`, login('scram.Scram')]),
    ),
  };
  const file = join(folder, 'server.properties');
  writeFileSync(join(folder, 'keys.pem'), key + cert);
  writeFileSync(
    file,
    Object.entries(settings)
      .map(([name, value]) => `${name}=${value}\n`)
      .join(''),
  );
  const user =
    `--bootstrap-server ${KAFKA_BROKER} --alter --entity-type users --entity-name millrace --add-config`.split(' ');
  const users = Promise.all(
    SCRAM.map((name) => kafkaTool('org.apache.kafka.tools.ConfigCommand', [...user, `${name}=[password=open-sesame]`])),
  );
  execFileSync('java', [...JAVA, 'kafka.tools.StorageTool', 'format', '-t', RIG_CLUSTER_ID, '-c', file], {
    stdio: 'pipe',
  });
  await users;
  const broker = spawn('java', [...JAVA, 'kafka.Kafka', file], { stdio: 'ignore' });
  const exited = once(broker, 'exit');
  onTestFinished(() => (broker.kill('SIGKILL'), exited));
  await eventually(() =>
    withAdmin(async (admin) => (await admin.metadata({ topics: [], forceUpdate: true })).brokers.size),
  ).toBe(2);
  return {
    client: { brokers: ['127.0.0.1:9194'], tls: { ca: cert } },
    /** Hands its partitions over, as in a rolling restart. */
    stop: () => (broker.kill('SIGTERM'), exited),
  };
}
