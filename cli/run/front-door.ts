import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { JobError, messageOf } from '../../runtime/base/errors.ts';
import { PORTS } from '../../runtime/process/run-config.ts';

export const LOOPBACK = '127.0.0.1';
/** How long a visitor waits for a coordinator. After a failure under --watch, none may come. */
const PATIENCE_MS = 10_000;

/** The one port of a local run. It leads to whichever coordinator has the job, as a Service does in a cluster. */
export class FrontDoor {
  readonly #server = createServer({ allowHalfOpen: true, noDelay: true }, (visitor) => this.#admit(visitor));
  readonly #visitors = new Set<Socket>();
  #waiting: Socket[] = [];
  #target: number | undefined;

  /** Without a port it takes the usual one, or else any that is free. Gives the URL. */
  async open(port: number | undefined): Promise<string> {
    const listen = (on: number): Promise<unknown> => once(this.#server.listen(on, LOOPBACK), 'listening');
    try {
      await listen(port ?? PORTS.http);
    } catch (error) {
      if (port !== undefined) {
        const fix = 'Choose another with --port, or leave it out to get a free one.';
        throw new JobError(`Cannot listen on port ${port}: ${messageOf(error)}.`, { code: 'PortUnavailable', fix });
      }
      await listen(0);
    }
    return `http://${LOOPBACK}:${(this.#server.address() as AddressInfo).port}`;
  }

  /** While there is no coordinator, visitors wait for the next. */
  leadTo(httpUrl: string | undefined): void {
    this.#target = httpUrl === undefined ? undefined : Number(new URL(httpUrl).port);
    if (this.#target === undefined) return;
    for (const visitor of this.#waiting.splice(0)) this.#forward(visitor, this.#target);
  }

  close(): void {
    this.#server.close();
    for (const visitor of this.#visitors) visitor.destroy();
  }

  #admit(visitor: Socket): void {
    this.#visitors.add(visitor);
    visitor.on('error', () => visitor.destroy());
    visitor.on('close', () => {
      this.#visitors.delete(visitor);
      this.#waiting = this.#waiting.filter((other) => other !== visitor);
    });
    if (this.#target !== undefined) return this.#forward(visitor, this.#target);
    this.#waiting.push(visitor);
    setTimeout(() => this.#waiting.includes(visitor) && visitor.destroy(), PATIENCE_MS).unref();
  }

  #forward(visitor: Socket, port: number): void {
    const coordinator = connect({ host: LOOPBACK, port, noDelay: true });
    coordinator.on('error', () => visitor.destroy());
    visitor.on('close', () => coordinator.destroy());
    visitor.pipe(coordinator).pipe(visitor);
  }
}
