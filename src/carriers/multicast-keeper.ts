import { Interfaces, watchInterfaces, zoneOf } from './interfaces.js';

/** The calls of a real UDP socket. The OS turns each interface's address into an index, and remembers only that. */
export interface MulticastSocket {
  setMembership(member: boolean, group: string, interfaceAddress: string | undefined): void;
  setMulticastInterface(interfaceAddress: string): void;
  setMulticastHops(hops: number): void;
  /** Puts a new socket in its place, at the same address, and calls `restore`. */
  reopen(): void;
}

/** An interface that was chosen by one of its addresses. If it returns with another, it is known by its name. */
class ChosenInterface {
  #name: string | undefined;

  constructor(readonly given: string) {}

  /** How to name it to the OS now, or `undefined` while it is away. */
  find(interfaces: Interfaces): string | undefined {
    this.#name = interfaces.ownerOf(this.given) ?? this.#name;
    if (this.#name === undefined) return undefined;
    const all = interfaces.addressesOf(this.#name);
    if (this.given.includes(':')) return all.length > 0 ? interfaces.inZone('::', this.#name) : undefined;
    return (all.find(({ address }) => address === this.given) ?? all.find(({ family }) => family === 'IPv4'))?.address;
  }
}

interface Membership {
  group: string;
  /** Without one, the routing table chooses. */
  chosen: ChosenInterface | undefined;
  /** The interface as the OS was last told it. */
  joinedAt: string | undefined;
  /** Whether the socket has an entry for it, be that alive or dead. */
  entered: boolean;
  /** The interface has been away. If it is back with its old index, it has still forgotten the group. */
  suspect: boolean;
}

/** How the OS says that a socket may have no more memberships. */
const FULL = ['ENOBUFS', 'ENOMEM', 'ETOOMANYREFS'];

/**
 * Keeps a socket's memberships and its outgoing interface in force while interfaces go and return. It asks the OS for
 * them again every second, which sends nothing while they hold. No error would tell a member that only listens.
 */
export class MulticastKeeper {
  readonly #memberships = new Map<string, Membership>();
  #outgoing: ChosenInterface | undefined;
  #hops: number | undefined;
  /** Entries for interfaces that are gone cannot be dropped by address, and count towards the socket's limit. */
  #hasDeadEntries = false;
  #mustReopen = false;
  #ipv6Interfaces = '';
  #stopWatching: (() => void) | undefined;

  constructor(private readonly socket: MulticastSocket) {}

  join(group: string, interfaceAddress?: string): void {
    const interfaces = new Interfaces();
    const chosen = choose(interfaceAddress ?? (zoneOf(group) && `::%${zoneOf(group)}`));
    const joinedAt = chosen && (chosen.find(interfaces) ?? chosen.given);
    try {
      this.socket.setMembership(true, group, joinedAt);
    } catch (error) {
      if (!this.#hasDeadEntries || !FULL.includes(codeOf(error))) throw error;
      this.#reopen();
      this.socket.setMembership(true, group, joinedAt);
    }
    if (group.includes(':')) this.#ipv6Interfaces ||= describeIpv6(interfaces);
    this.#memberships.set(`${group} ${interfaceAddress}`, { group, chosen, joinedAt, entered: true, suspect: false });
    this.#watch();
  }

  leave(group: string, interfaceAddress?: string): void {
    const key = `${group} ${interfaceAddress}`;
    const membership = this.#memberships.get(key);
    if (!membership) return this.socket.setMembership(false, group, interfaceAddress);
    this.#memberships.delete(key);
    this.#drop(membership);
    this.#watch();
  }

  route({ interfaceAddress, hops }: { interfaceAddress?: string; hops?: number }): void {
    const chosen = choose(interfaceAddress);
    if (chosen) this.socket.setMulticastInterface(chosen.find(new Interfaces()) ?? chosen.given);
    else if (this.#outgoing) this.socket.setMulticastInterface(this.#outgoing.given.includes(':') ? '::' : '0.0.0.0');
    this.#outgoing = chosen;
    this.#watch();
    if (hops === undefined) return;
    this.socket.setMulticastHops(hops);
    this.#hops = hops;
  }

  /** Gives a new socket what the old one had. */
  restore(): void {
    this.#hasDeadEntries = this.#mustReopen = false;
    for (const membership of this.#memberships.values()) membership.entered = false;
    if (this.#hops !== undefined) this.socket.setMulticastHops(this.#hops);
    if (this.#stopWatching) this.#renew(new Interfaces());
  }

  close(): void {
    this.#memberships.clear();
    this.#outgoing = undefined;
    this.#watch();
  }

  #watch(): void {
    if (this.#memberships.size > 0 || this.#outgoing) {
      this.#stopWatching ??= watchInterfaces((interfaces) => this.#renew(interfaces));
    } else {
      this.#stopWatching?.();
      this.#stopWatching = undefined;
    }
  }

  /** What fails now is tried again in a second. */
  #renew(interfaces: Interfaces): void {
    if (this.#mustReopen && failureOf(() => this.#reopen()) === undefined) return;
    const outgoing = this.#outgoing?.find(interfaces);
    if (outgoing) failureOf(() => this.socket.setMulticastInterface(outgoing));
    this.#suspectIpv6Defaults(interfaces);
    for (const membership of this.#memberships.values()) {
      const full = FULL.includes(this.#rejoin(membership, interfaces) ?? '');
      if (full && (membership.entered || this.#hasDeadEntries)) return void failureOf(() => this.#reopen());
    }
  }

  #reopen(): void {
    this.#mustReopen = true;
    this.socket.reopen();
  }

  /** Linux takes any entry for an IPv6 group as one on the default interface, so asking again would show nothing. */
  #suspectIpv6Defaults(interfaces: Interfaces): void {
    const defaults = [...this.#memberships.values()].filter(({ group, chosen }) => !chosen && group.includes(':'));
    const now = defaults.length > 0 ? describeIpv6(interfaces) : '';
    if (now !== this.#ipv6Interfaces) for (const membership of defaults) membership.suspect = true;
    this.#ipv6Interfaces = now;
  }

  /** Returns the code of the OS's refusal, if there is one. */
  #rejoin(membership: Membership, interfaces: Interfaces): string | undefined {
    const at = membership.chosen?.find(interfaces);
    const join = (): string | undefined => failureOf(() => this.socket.setMembership(true, membership.group, at));
    let refusal = membership.chosen && at === undefined ? 'ENODEV' : join();
    if (refusal === 'EADDRINUSE') {
      membership.joinedAt = at;
      if (!membership.suspect) return undefined;
      this.#drop(membership);
      refusal = join();
    }
    membership.suspect = refusal === 'ENODEV';
    if (refusal !== undefined) return refusal;
    this.#hasDeadEntries ||= membership.entered;
    membership.entered = true;
    membership.joinedAt = at;
    return undefined;
  }

  #drop(membership: Membership): void {
    const refused = failureOf(() => this.socket.setMembership(false, membership.group, membership.joinedAt));
    this.#hasDeadEntries ||= membership.entered && refused !== undefined;
    membership.entered = false;
  }
}

function choose(address: string | undefined): ChosenInterface | undefined {
  return !address || address === '0.0.0.0' || address === '::' ? undefined : new ChosenInterface(address);
}

function describeIpv6({ indexes }: Interfaces): string {
  return [...indexes].sort().join(' ');
}

function codeOf(error: unknown): string {
  return (error as NodeJS.ErrnoException).code ?? 'UNKNOWN';
}

function failureOf(call: () => void): string | undefined {
  try {
    return void call();
  } catch (error) {
    return codeOf(error);
  }
}
