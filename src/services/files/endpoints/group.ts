import { filter, firstValueFrom } from 'rxjs';
import { abortable } from '../../../../operators/core/abort.js';
import { formatAddress, sameAddress, type Address } from '../../../../operators/core/datagram.js';
import { ifSlow, unlessSilent } from '../../../../operators/core/silence.js';
import { NobodyReachedError } from '../../../../operators/group/errors.js';
import type { FailedMember, GroupSendResult } from '../../../../operators/group/sending/outgoing.js';
import { NetworkRefusedError } from '../../../../operators/message/errors.js';
import type { Group } from '../../../sockets/group/group.js';
import { FilesError } from '../errors.js';
import type { EndpointOptions } from '../options.js';
import { bytesOf, EVERY_MEMBER, receiveEach } from './endpoint.js';
import type { Endpoint, Handler, Outgoing, PartOptions, Preview } from './endpoint.js';
import { MessageEndpoint, openSocket } from './message.js';

/** So many packets may be a handshake and a greeting on a slow link. Any more that bring no member are no progress. */
const GREETING_PACKETS = 4;

export async function open(options: EndpointOptions): Promise<Endpoint> {
  const { name, members, multicast, silent, interface: from } = options.group!;
  const [socket, watch] = await openSocket(options);
  const group = await socket.join(name, { members, multicast, silent, interface: from }).catch(async (error) => {
    await socket.abort();
    throw error;
  });
  reportMembers(group, options);
  return new GroupEndpoint(group, socket, watch, options);
}

/** A member of a group. It also takes what is sent to it alone, since its socket acknowledges that too. */
class GroupEndpoint extends MessageEndpoint {
  #company: Promise<void> | undefined;
  /** The latest reason why an address is no member. */
  #absence: FilesError | undefined;
  #multicastRefusal: FailedMember | undefined;

  constructor(
    private readonly membership: Group,
    ...rest: ConstructorParameters<typeof MessageEndpoint>
  ) {
    super(...rest);
    const { rules } = this.socket.services;
    this.socket.events$.subscribe((event) => {
      if (event.type !== 'error' || !event.address || !rules.isMulticast(event.address[0])) return;
      this.#multicastRefusal = { address: event.address, error: new NetworkRefusedError(event.error, true) };
    });
    membership.events$.subscribe((event) => {
      if (event.type !== 'not-member' || event.reason === 'refused') return;
      this.#absence = new FilesError('ERR_NOT_MEMBER', event.message);
      this.options.onEvent(event);
    });
  }

  hasMember(member: Address): boolean {
    return this.membership.members.some(({ address }) => sameAddress(address, member));
  }

  /** A member's messages may come through any other, and the group itself drops one that has crashed. */
  override activity(peer: Address): number {
    return this.hasMember(peer) ? this.watch.packets : super.activity(peer);
  }

  override async send(part: Outgoing, to: Address, options: PartOptions = {}): Promise<void> {
    const { silent, multicast, redundancy } = this.options.group!;
    if (!sameAddress(to, EVERY_MEMBER)) return silent ? undefined : super.send(part, to, options);
    const { signal, onProgress, onMembers } = options;
    // Nobody is there to be told that we give up, if nobody was ever found.
    if (!multicast && part.type !== 'cancel') await abortable((this.#company ??= this.#someMember()), signal);
    const refusedBefore = this.#multicastRefusal;
    const sending = this.membership.send(bytesOf(part), {
      priority: this.options.priority,
      redundancy,
      requireDelivery: true,
      signal,
      onProgress: onProgress && (({ bytes }) => onProgress(bytes)),
    });
    const result = await sending.catch((error: unknown): GroupSendResult => {
      if (!(error instanceof NobodyReachedError)) throw error;
      // Not even a silent member can have what never left.
      const refused = this.#multicastRefusal !== refusedBefore ? [this.#multicastRefusal!] : [];
      return { delivered: [], failed: [...error.failed, ...refused] };
    });
    onMembers?.(result);
  }

  override async receive(handler: Handler, preview?: Preview): Promise<void> {
    let turn: Promise<void> = Promise.resolve();
    const inTurn: Handler = (...arrival) => (turn = turn.then(() => handler(...arrival)));
    const alone = super.receive(inTurn, preview);
    await Promise.all([alone, receiveEach([this.membership, this.membership.messages$], inTurn, preview, true)]);
  }

  override finish(signal: AbortSignal): Promise<void> {
    return this.membership.flush({ signal });
  }

  async #someMember(): Promise<void> {
    const { name, members$ } = this.membership;
    const found = firstValueFrom(members$.pipe(filter(({ length }) => length > 0)));
    const activity = (): number => (this.#absence ? 0 : Math.min(this.watch.packets, GREETING_PACKETS));
    const meeting = unlessSilent(found, this.scheduler, this.options.timeout, { activity }).catch(() => false);
    if (await ifSlow(meeting, this.scheduler, () => this.options.onEvent({ type: 'awaiting-member' }))) return;
    this.#company = undefined;
    const [problem, cause] = [`found no other member of the group ${name}`, this.refusal ?? this.#absence];
    throw cause ? new FilesError(cause.code, `${problem}: ${cause.message}`) : new FilesError('ERR_NO_MEMBER', problem);
  }
}

function reportMembers(group: Group, { onEvent }: EndpointOptions): void {
  let before = new Set<string>();
  group.members$.subscribe((members) => {
    const now = new Set(members.map(({ address }) => formatAddress(address)));
    for (const member of now) if (!before.has(member)) onEvent({ type: 'joined', member });
    for (const member of before) if (!now.has(member)) onEvent({ type: 'left', member });
    before = now;
  });
}
