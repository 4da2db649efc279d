import { refuse } from '../../operators/core/checks.js';
import { InvalidArgumentError } from '../../operators/core/errors.js';
import type { AddressRules } from './address-rules.js';
import type { Addressing, Carrier } from './carrier.js';
import { ipRules } from './ip-rules.js';

export function rulesOf({ name, addressing, ownAddresses }: Carrier): AddressRules {
  return addressing ? flatRules(name, addressing) : ipRules(ownAddresses);
}

/** For a network in which each host has one address, that means the same everywhere. */
function flatRules(name: string, addressing: Addressing): AddressRules {
  const canonical = (text: string): string | undefined => addressing.canonical(text);
  const isMulticast = (host: string): boolean => addressing.isMulticast?.(host) ?? false;
  return {
    overhead: () => addressing.overhead,
    maxOverhead: addressing.overhead,
    nameFor: () => name,
    isMulticast,
    wildcards: [''],
    canonical,
    destination: canonical,
    alias: (text) => text,
    choose: (hosts) => hosts.map(canonical).find((host) => host !== undefined),
    canReach: () => true,
    outOfReach: ([host]) => new InvalidArgumentError(`${JSON.stringify(host)} is not ${addressing.description}`),
    isOwn: (host, bound) => host === bound,
    callableAs: (bound) => [bound],
    locate(listed) {
      const host = canonical(listed);
      return host === undefined || isMulticast(host) ? undefined : host;
    },
    checkMulticast(group, local) {
      const host = canonical(group[0]);
      if (!addressing.isMulticast) throw new InvalidArgumentError(`the ${name} carrier has no multicast`);
      if (host === undefined || !isMulticast(host))
        refuse('multicast', `a multicast host of ${name} and a port`, group);
      if (local !== undefined) refuse('interface', `left out on the ${name} carrier`, local);
      return { host };
    },
    hearsMulticast: () => true,
  };
}
