import { BoundedMap } from '../../../operators/core/bounded.js';
import { sameAddress, type Address } from '../../../operators/core/datagram.js';
import { Interfaces, watchInterfaces } from '../interfaces.js';
import type { Source } from '../send-queue.js';
import { withSocket } from './descriptor.js';
import { declare, SOCK_DGRAM } from './libc.js';
import { domainOf, encodeSockaddr, getsockname } from './sockaddr.js';

/** Beyond this many, the peer that has been quiet for longest is answered from the route's address until it calls again. */
export const MAX_PEERS = 16_384;
const MAX_SOURCES = 1024;
/** Listing the interfaces is slow, so any further sources wait for the regular check. */
const MAX_CHECKED_AT_ONCE = 8;
/** The routing table's answers serve for this many milliseconds, and it is asked at most so often in that time. */
const ROUTE_LIFETIME = 1000;
const MAX_LOOKUPS = 256;

const connect = declare<[number, Buffer, number]>('int connect(int, const void *, uint32_t)');

/** The address that the kernel would send from. Connecting a UDP socket sends nothing. */
function routeSource(peer: Address): string | undefined {
  try {
    return withSocket(domainOf(peer[0]), SOCK_DGRAM, (probe) => {
      const sockaddr = encodeSockaddr(peer);
      const source = connect(probe.fd, sockaddr, sockaddr.length) === 0 ? getsockname(probe.fd)[0] : undefined;
      probe.close();
      return source;
    });
  } catch {
    return undefined;
  }
}

/**
 * Which of the host's addresses each peer last called, for a port that is bound to all of them. A firewall or a NAT
 * lets an answer in only from there. A peer that called the address that the route gives anyway has no entry, so a
 * socket that only hears answers still follows its routes when they change.
 */
export class Sources {
  readonly #byPeer = new BoundedMap<string, Source>(MAX_PEERS);
  readonly #byIp = new Map<string, Source & { listed: boolean }>();
  readonly #routes = new Map<string, string | undefined>();
  #routesUntil = 0;
  #lookups = 0;
  #lastPeer: Address | undefined;
  #lastSource: Source | undefined;
  #stopWatching: (() => void) | undefined;

  constructor(private readonly lookUp = routeSource) {}

  /** A packet from `peer` came to the unicast address `ip`. */
  heard(peer: Address, ip: string): void {
    const now = performance.now();
    if (now >= this.#routesUntil) {
      this.#routes.clear();
      this.#lookups = 0;
      this.#routesUntil = now + ROUTE_LIFETIME;
    }
    const routed = this.#routes.get(peer[0]) === ip;
    if (routed && this.#byPeer.size === 0) return;
    const key = keyOf(peer);
    const known = this.#byPeer.get(key)?.ip === ip && this.#routes.has(peer[0]);
    this.#byPeer.delete(key);
    this.#lastPeer = undefined;
    if (routed || (!known && this.#askRoute(peer) === ip)) return;
    this.#byPeer.set(key, this.#sourceAt(ip));
  }

  /** Where to send from, or `undefined` to leave that to the route. */
  of(peer: Address): Source | undefined {
    if (this.#byPeer.size === 0) return undefined;
    if (!this.#lastPeer || !sameAddress(peer, this.#lastPeer)) {
      this.#lastPeer = [peer[0], peer[1]];
      this.#lastSource = this.#byPeer.get(keyOf(peer));
    }
    return this.#lastSource?.usable ? this.#lastSource : undefined;
  }

  close(): void {
    this.#stopWatching?.();
  }

  #askRoute(peer: Address): string | undefined {
    if (this.#lookups++ >= MAX_LOOKUPS) return undefined;
    const ip = this.lookUp(peer);
    this.#routes.set(peer[0], ip);
    return ip;
  }

  #sourceAt(ip: string): Source {
    let source = this.#byIp.get(ip);
    if (!source) {
      if (this.#byIp.size >= MAX_SOURCES) this.#byIp.clear();
      this.#byIp.set(ip, (source = { ip, usable: true, listed: false }));
      if (this.#byIp.size <= MAX_CHECKED_AT_ONCE) this.#check(new Interfaces());
      this.#stopWatching ??= watchInterfaces((interfaces) => this.#check(interfaces));
    }
    source.usable = true;
    return source;
  }

  /** The kernel still sends from the address of a link that is down, where no answer can arrive. */
  #check({ addresses }: Interfaces): void {
    const listed = new Set(addresses.map(({ address }) => address));
    for (const source of this.#byIp.values()) {
      const present = listed.has(source.ip.split('%')[0]!);
      // Addresses such as 127.0.0.2 work without ever being listed.
      if (present || source.listed) source.usable = source.listed = present;
    }
  }
}

function keyOf([host, port]: Address): string {
  return `${port} ${host}`;
}
