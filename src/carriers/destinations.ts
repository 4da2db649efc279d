import type { SchedulerLike } from 'rxjs';
import { checkAddress } from '../../operators/core/checks.js';
import { sameAddress, type Address } from '../../operators/core/datagram.js';
import type { Carrier } from './carrier.js';
import { canonicalIp, canReach, wrongFamily } from './ip.js';

const MAX_HOSTS = 1024;
/** After this long a name is looked up again. The old answer serves meanwhile, and stays if the lookup fails. */
const REFRESH_AFTER = 60_000;

/** As in BSD sockets, sending to every interface means sending to this host. */
const THIS_HOST = new Map([
  ['', '127.0.0.1'],
  ['0.0.0.0', '127.0.0.1'],
  ['::', '::1'],
]);

/** The answers that are outstanding for one host. */
interface Line {
  waiting: number;
  last: Promise<unknown>;
}

interface Entry {
  ip: string | Promise<string>;
  refreshAt: number;
}

/**
 * UDP has no handshake that could show which of a name's addresses listens. So senders and listeners both take IPv4
 * if the name has it, and meet whatever the resolver's order.
 */
export function preferIpv4(ips: readonly string[]): string | undefined {
  return ips.find((ip) => !ip.includes(':')) ?? ips[0];
}

/** Turns the addresses that callers send to into the IP literals that one port can reach. */
export class Destinations {
  readonly #hosts = new Map<string, Entry>();
  readonly #lines = new Map<string, Line>();
  #lastLiteral: Address | undefined;

  constructor(
    private readonly carrier: Pick<Carrier, 'resolve'>,
    private readonly bound: Address,
    private readonly scheduler: SchedulerLike,
  ) {}

  /**
   * Answers in the order asked for each host, whatever becomes of another's lookup: at once if it knows the host and no
   * earlier answer for it is outstanding, or else by a promise. The answer is spelt as the carrier spells senders.
   * Throws for a malformed address or an unreachable family.
   */
  resolve(address: Address): Address | Promise<Address> {
    const [host, port] = checkAddress(address, 'destination');
    if (this.#lines.size === 0 && this.#lastLiteral && sameAddress(address, this.#lastLiteral))
      return this.#lastLiteral;
    const ip = this.#find(host, port);
    // This host is the one whose name and number are known to be the same before any lookup.
    const key = host === '127.0.0.1' || host === '::1' ? 'localhost' : host;
    if (typeof ip === 'string' && !this.#lines.has(key))
      return ip === host ? (this.#lastLiteral = [ip, port]) : [ip, port];

    const line = this.#lines.get(key) ?? { waiting: 0, last: Promise.resolve() };
    this.#lines.set(key, line);
    line.waiting++;
    const turn = line.last.then(async (): Promise<Address> => [await ip, port]);
    // One step behind the caller's own reaction to `turn`, so that no later call can overtake it.
    line.last = turn.catch(() => {}).then(() => --line.waiting === 0 && this.#lines.delete(key));
    return turn;
  }

  #find(host: string, port: number): string | Promise<string> {
    const entry = this.#hosts.get(host) ?? this.#add(host, port);
    if (entry.refreshAt !== Infinity && this.scheduler.now() >= entry.refreshAt) {
      this.#lookUp(host, port, entry).catch(() => (entry.refreshAt = this.scheduler.now() + REFRESH_AFTER));
    }
    return entry.ip;
  }

  #add(host: string, port: number): Entry {
    const literal = canonicalIp(host);
    const ip = THIS_HOST.get(literal ?? host) ?? literal;
    if (ip !== undefined && !canReach(this.bound[0], ip)) throw wrongFamily([host, port], this.bound);
    const entry: Entry = { ip: ip ?? '', refreshAt: Infinity };
    if (ip === undefined) {
      entry.ip = this.#lookUp(host, port, entry);
      entry.ip.catch(() => this.#hosts.get(host) === entry && this.#hosts.delete(host));
    }
    if (this.#hosts.size >= MAX_HOSTS) this.#hosts.delete(this.#hosts.keys().next().value!);
    this.#hosts.set(host, entry);
    return entry;
  }

  async #lookUp(host: string, port: number, entry: Entry): Promise<string> {
    entry.refreshAt = Infinity;
    const ips = await this.carrier.resolve(host);
    const ip = preferIpv4(ips.filter((candidate) => canReach(this.bound[0], candidate)));
    if (ip === undefined) throw wrongFamily([host, port], this.bound);
    entry.refreshAt = this.scheduler.now() + REFRESH_AFTER;
    return (entry.ip = ip);
  }
}
