import { formatAddress, sameAddress, type Address } from '../core/datagram.js';

/** An address that a peer is at passes to another only after this long without a packet from the first. */
export const TAKEOVER_AFTER = 30_000;
/** A protocol's probes are no larger than this. */
export const PROBE_SIZE = 32;
const DOUBT_AFTER = 2_000;

/** Hears when a peer's packets begin to come from another address. */
export type OnMove = (move: { from: Address; to: Address }) => void;

/** Where one peer is. */
export class Route {
  /** Where its packets go: the source of its newest authentic packet. */
  current: Address;
  previous: Address | undefined;
  /** Where it was first found, or is listed. */
  home: Address;
  heardAt = -Infinity;
  heardFrom: Address | undefined;
  /** Whether `current` leads to this peer, and not to another that was there first. */
  claimed = false;
  #doubtedAt = -Infinity;

  /** The handle never changes, so a protocol that keys its peers by address does not see the peer move. */
  constructor(
    readonly handle: Address,
    address: Address,
  ) {
    this.current = this.home = [address[0], address[1]];
  }

  /**
   * The earlier addresses of a peer that has moved and gone silent. Source addresses are not authenticated, so the move
   * may have been a copy of its packet that outran the original.
   */
  earlier(now: number): Address[] {
    const { current, previous, home } = this;
    if (!previous || now - this.heardAt < DOUBT_AFTER) return [];
    return sameAddress(home, current) || sameAddress(home, previous) ? [previous] : [previous, home];
  }

  /** Where to send copies of a probe: the earlier addresses, now and then. */
  fallbacks(now: number): Address[] {
    const addresses = now - this.#doubtedAt < DOUBT_AFTER ? [] : this.earlier(now);
    if (addresses.length > 0) this.#doubtedAt = now;
    return addresses;
  }
}

/** Translates between the handles that a protocol sees and the addresses that users and the network see. */
export class AddressBook {
  readonly #byHandle = new Map<string, Route>();
  readonly #byAddress = new Map<string, Route>();
  readonly #pinned = new Map<string, Route>();
  /** The very arrays that `outward` gave out, so that a reply reaches the sender whoever has its address by then. */
  readonly #given = new WeakMap<Address, Route>();

  constructor(private readonly onMove?: OnMove) {}

  byHandle(handle: Address): Route | undefined {
    return this.#byHandle.get(formatAddress(handle));
  }

  at(address: Address): Route | undefined {
    const key = formatAddress(address);
    return this.#pinned.get(key) ?? this.#byAddress.get(key);
  }

  inward(address: Address, asGiven = address): Address {
    const given = this.#given.get(asGiven);
    return (given && this.byHandle(given.handle) === given ? given : this.at(address))?.handle ?? address;
  }

  outward(handle: Address): Address {
    const route = this.byHandle(handle);
    if (!route) return handle[1] > 0xffff ? [handle[0], handle[1] % 0x10000] : handle;
    this.#given.set(route.current, route);
    return route.current;
  }

  /** The handle is the address itself, unless another peer has that handle: then its port is beyond 65,535. */
  add(address: Address, now: number): Route {
    let handle: Address = [address[0], address[1]];
    while (this.byHandle(handle) || (this.at(handle) && handle[1] <= 0xffff)) handle = [handle[0], handle[1] + 0x10000];
    const route = new Route(handle, address);
    this.#byHandle.set(formatAddress(handle), route);
    this.#claim(route, now);
    return route;
  }

  /** Notes that the peer's newest packet came from `source`. */
  heard(route: Route, source: Address, now: number, mayClaim = true): void {
    route.heardAt = now;
    if (!sameAddress(route.current, source)) this.#move(route, source);
    if (!route.claimed && mayClaim) this.#claim(route, now);
    const from = route.heardFrom;
    route.heardFrom = route.current;
    if (from && !sameAddress(from, source)) this.onMove?.({ from, to: this.outward(route.handle) });
  }

  /** Makes `address` lead to this peer whoever else turns up there, and sends its packets there for a start. */
  pin(route: Route, address: Address): void {
    this.unpin(route);
    if (!sameAddress(route.current, address)) this.#move(route, address);
    route.home = route.current;
    this.#pinned.set(formatAddress(address), route);
  }

  unpin(route: Route): void {
    const key = formatAddress(route.home);
    if (this.#pinned.get(key) === route) this.#pinned.delete(key);
  }

  remove(route: Route): void {
    this.unpin(route);
    this.#release(route);
    this.#byHandle.delete(formatAddress(route.handle));
  }

  #move(route: Route, address: Address): void {
    this.#release(route);
    route.previous = route.current;
    route.current = [address[0], address[1]];
  }

  #claim(route: Route, now: number): void {
    const key = formatAddress(route.current);
    const holder = this.#byAddress.get(key);
    if (holder && now - holder.heardAt < TAKEOVER_AFTER) return;
    if (holder) holder.claimed = false;
    this.#byAddress.set(key, route);
    route.claimed = true;
  }

  #release(route: Route): void {
    if (route.claimed) this.#byAddress.delete(formatAddress(route.current));
    route.claimed = false;
  }
}
