import type { Address } from '../../../operators/core/datagram.js';
import { familyOf, isLoopback, isMulticast, isWildcard } from '../../../operators/core/ip.js';
import { systemError } from './packet.js';

const FIRST_EPHEMERAL = 32_768;
const EPHEMERAL_PORTS = 28_232;

interface Binding<T> {
  host: string;
  shared: boolean;
  owner: T;
}

/** Who has bound which port of one host, for one protocol. */
export class PortTable<T> {
  readonly #bindings = new Map<number, Binding<T>[]>();
  #nextEphemeral = 0;

  constructor(private readonly hostAddress: string) {}

  /** Binds what `create` makes for the address, which has a free port in place of port 0. */
  bind<Owner extends T>(
    wanted: Address,
    shared: boolean,
    create: (address: Address, unbind: () => void) => Owner,
  ): Owner {
    const host = wanted[0] || '0.0.0.0';
    if (host !== this.hostAddress && !isWildcard(host) && !isLoopback(host) && !isMulticast(host)) {
      throw systemError('bind', 'EADDRNOTAVAIL', wanted);
    }
    const port = wanted[1] || this.#freePort(wanted);
    const others = this.#bindings.get(port) ?? [];
    const clashes = (other: Binding<T>): boolean => covers(other.host, host) || covers(host, other.host);
    if (others.some((other) => clashes(other) && !(shared && other.shared))) {
      throw systemError('bind', 'EADDRINUSE', wanted);
    }
    const owner: Owner = create([host, port], () => this.#release(port, owner));
    this.#bindings.set(port, [{ host, shared, owner }, ...others]);
    return owner;
  }

  /** The latest to bind an address that takes packets for this one. */
  find([host, port]: Address): T | undefined {
    return this.#bindings.get(port)?.find((binding) => covers(binding.host, host))?.owner;
  }

  findAll([host, port]: Address): T[] {
    return (this.#bindings.get(port) ?? []).filter((binding) => covers(binding.host, host)).map(({ owner }) => owner);
  }

  #release(port: number, owner: T): void {
    const rest = (this.#bindings.get(port) ?? []).filter((binding) => binding.owner !== owner);
    if (rest.length > 0) this.#bindings.set(port, rest);
    else this.#bindings.delete(port);
  }

  #freePort(wanted: Address): number {
    for (let tries = 0; tries < EPHEMERAL_PORTS; tries++) {
      const port = FIRST_EPHEMERAL + (this.#nextEphemeral++ % EPHEMERAL_PORTS);
      if (!this.#bindings.has(port)) return port;
    }
    throw systemError('bind', 'EADDRINUSE', wanted);
  }
}

function covers(bound: string, host: string): boolean {
  return bound === host || bound === '::' || (bound === '0.0.0.0' && familyOf(host) === 4);
}
