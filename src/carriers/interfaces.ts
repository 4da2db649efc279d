import { readFileSync } from 'node:fs';
import { networkInterfaces, type NetworkInterfaceInfo } from 'node:os';

/** Milliseconds between two looks at the interfaces. Node gives no notice of a change. */
const INTERVAL = 1000;

/** The interfaces of this host that are up and have an address, at one moment. */
export class Interfaces {
  readonly #byName = new Map(Object.entries(listInterfaces()) as [string, NetworkInterfaceInfo[]][]);
  #indexes: Map<string, number> | undefined;

  get addresses(): NetworkInterfaceInfo[] {
    return [...this.#byName.values()].flat();
  }

  /** The index of each interface that has IPv6, by name. One that was unplugged returns with a new index. */
  get indexes(): ReadonlyMap<string, number> {
    if (this.#indexes) return this.#indexes;
    this.#indexes = new Map(linuxIndexes().filter(([name]) => this.#byName.has(name)));
    for (const [name, all] of this.#byName)
      for (const { scopeid } of all) if (scopeid) this.#indexes.set(name, scopeid);
    return this.#indexes;
  }

  addressesOf(name: string): NetworkInterfaceInfo[] {
    return this.#byName.get(name) ?? [];
  }

  /** The name of the interface that an IP literal's zone names, or else of the one that has that address. */
  ownerOf(host: string): string | undefined {
    const zone = zoneOf(host);
    if (zone === undefined)
      return [...this.#byName].find(([, all]) => all.some(({ address }) => address === host))?.[0];
    return this.#byName.has(zone) ? zone : [...this.indexes].find(([, index]) => `${index}` === zone)?.[0];
  }

  /** An IPv6 address with the zone that names an interface to the OS. */
  inZone(ip: string, name: string): string {
    return `${ip}%${process.platform === 'win32' ? this.indexes.get(name) : name}`;
  }
}

let listed = { until: 0, addresses: [] as string[] };

/** This host's IP addresses, as of a moment ago: listing them is too slow to do for each packet. */
export function ownAddresses(): string[] {
  const now = performance.now();
  if (now >= listed.until) {
    listed = { until: now + INTERVAL, addresses: new Interfaces().addresses.map(({ address }) => address) };
  }
  return listed.addresses;
}

/** What follows the `%` of a link-local address. */
export function zoneOf(host: string): string | undefined {
  return host.split('%')[1];
}

const watchers = new Set<(interfaces: Interfaces) => void>();
let timer: NodeJS.Timeout | undefined;

/** Shows the interfaces to `watcher` every second, until the returned function is called. It keeps no process alive. */
export function watchInterfaces(watcher: (interfaces: Interfaces) => void): () => void {
  watchers.add(watcher);
  timer ??= setInterval(() => {
    const interfaces = new Interfaces();
    for (const each of watchers) each(interfaces);
  }, INTERVAL).unref();
  return () => {
    watchers.delete(watcher);
    if (watchers.size > 0) return;
    clearInterval(timer);
    timer = undefined;
  };
}

/**
 * A socket that is bound to an address with a zone is tied to the index that the interface had then. This calls `rebind`
 * when the index has changed, and again every second while that fails, as it does until the address is usable.
 */
export function watchZone(host: string, rebind: () => void | Promise<void>): () => void {
  const zone = zoneOf(host);
  if (zone === undefined) return () => {};
  let bound = new Interfaces().indexes.get(zone);
  return watchInterfaces(({ indexes }) => {
    const index = indexes.get(zone);
    if (index === undefined || index === bound) return;
    new Promise<void>((resolve) => resolve(rebind())).then(
      () => (bound = index),
      () => {},
    );
  });
}

/** Some sandboxes forbid the question, and a process that is out of descriptors cannot ask it. */
function listInterfaces(): ReturnType<typeof networkInterfaces> {
  try {
    return networkInterfaces();
  } catch {
    return {};
  }
}

/** Node shows an index only with a link-local address, which a tunnel may lack. */
function linuxIndexes(): [name: string, index: number][] {
  try {
    const rows = readFileSync('/proc/self/net/if_inet6', 'latin1').matchAll(/^\S+ (\S+) .* (\S+)$/gm);
    return [...rows].map(([, index, name]) => [name!, parseInt(index!, 16)]);
  } catch {
    return [];
  }
}
