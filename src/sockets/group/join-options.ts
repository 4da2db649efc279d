import { checkAddress, checkInteger, checkOptionNames, refuse } from '../../../operators/core/checks.js';
import type { Address } from '../../../operators/core/datagram.js';
import { InvalidArgumentError } from '../../../operators/core/errors.js';
import { MAX_GROUP_NAME_LENGTH, MAX_GROUP_SIZE } from '../../../operators/group/limits.js';
import type { MulticastRoute } from '../../carriers/packet-port.js';
import type { ServiceHost } from '../shared/service.js';

export interface JoinOptions {
  /** Sockets that are in the group, or will be. One is enough, and the first member needs none. */
  members?: readonly Address[];
  /** A multicast IP address and a port, the same at every member. */
  multicast?: Address;
  /** The local IP address of the interface to multicast on. The default is the routing table's choice. */
  interface?: string;
  /** How many routers a multicast packet may cross, plus one: its TTL. The default is 1. */
  hops?: number;
  /** Radio silence: receive what is multicast, and transmit nothing at all. */
  silent?: boolean;
  /** Aborts the joining. */
  signal?: AbortSignal;
}

export interface CheckedJoinOptions {
  members: readonly Address[];
  multicast: Address | undefined;
  route: MulticastRoute;
  silent: boolean;
}

export function checkGroupName(name: string): string {
  // Text with a lone surrogate would share its bytes with another name.
  const fits = typeof name === 'string' && name !== '' && Buffer.byteLength(name) <= MAX_GROUP_NAME_LENGTH;
  if (!fits || Buffer.from(name).toString() !== name)
    refuse("a group's name", `text of 1 to ${MAX_GROUP_NAME_LENGTH} bytes`, name);
  return name;
}

export function checkJoinOptions(options: JoinOptions, host: ServiceHost): CheckedJoinOptions {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    refuse('the options of join', '{ members: [[host, port]] } or { multicast: [ip, port] }', options);
  }
  checkOptionNames(options, ['members', 'multicast', 'interface', 'hops', 'silent', 'signal']);
  const { members = [], multicast, interface: local, hops, silent = false } = options;
  const isList: boolean = Array.isArray(members);
  if (!isList || members.length > MAX_GROUP_SIZE || !members.every((member) => Array.isArray(member))) {
    refuse('members', `a list of at most ${MAX_GROUP_SIZE} [host, port]`, members);
  }
  for (const member of members) {
    if (host.rules.isMulticast(checkAddress(member, 'destination')[0])) refuse('a member', 'a unicast address', member);
  }
  if (typeof silent !== 'boolean') refuse('silent', 'true or false', silent);
  if (multicast === undefined) {
    const needless = silent ? 'silent' : local !== undefined ? 'interface' : hops !== undefined ? 'hops' : undefined;
    if (needless) throw new InvalidArgumentError(`${needless} needs a multicast address`);
    return { members, multicast, route: {}, silent };
  }

  if (silent && host.security?.hasNetworkKey === false) {
    throw new InvalidArgumentError(
      'a silent member cannot answer a handshake: it needs a network key beside its identity',
    );
  }
  const { host: group, ...route } = host.rules.checkMulticast(
    checkAddress(multicast, 'destination'),
    local,
    host.address,
  );
  if (hops !== undefined) route.hops = checkInteger('hops', hops, 1, 255);
  return { members: silent ? [] : members, multicast: [group, multicast[1]], route, silent };
}
