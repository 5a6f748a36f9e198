import { execFileSync } from 'node:child_process';

/** A new self-signed certificate for localhost. It is its own CA. */
export function testCertificate(): { key: string; cert: string } {
  const request = 'req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=localhost -keyout - -addext';
  const pem = execFileSync('openssl', [...request.split(' '), 'subjectAltName=DNS:localhost,IP:127.0.0.1'], {
    encoding: 'utf8',
    stdio: 'pipe',
  });
  const split = pem.indexOf('-----BEGIN CERTIFICATE');
  return { key: pem.slice(0, split), cert: pem.slice(split) };
}
