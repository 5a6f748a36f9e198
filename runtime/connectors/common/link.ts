/** A connection that is made when it is needed, and made anew after `drop`. */
export class Link<Connection> {
  readonly #connect: () => Promise<Connection>;
  readonly #destroy: (connection: Connection) => unknown;
  #current: Promise<Connection> | undefined;

  constructor(connect: () => Promise<Connection>, destroy: (connection: Connection) => unknown) {
    this.#connect = connect;
    this.#destroy = destroy;
  }

  get(): Promise<Connection> {
    return (this.#current ??= this.#connect());
  }

  drop(): void {
    this.#current?.then(this.#destroy).catch(() => {});
    this.#current = undefined;
  }
}
