import { filter, firstValueFrom } from 'rxjs';
import { abortable } from '../../../../operators/core/abort.js';
import { formatAddress, sameAddress, type Address } from '../../../../operators/core/datagram.js';
import { isMulticast } from '../../../../operators/core/ip.js';
import { NobodyReachedError } from '../../../../operators/group/errors.js';
import type { FailedMember, GroupSendResult } from '../../../../operators/group/sending/outgoing.js';
import { NetworkRefusedError } from '../../../../operators/message/errors.js';
import { formatDuration } from '../../../config/units.js';
import type { Group } from '../../../sockets/group/group.js';
import { unlessSilent } from '../../../../operators/core/silence.js';
import { note } from '../../../cli/shared/terminal.js';
import { bytesOf, EVERY_MEMBER, previewEach, receiveEach } from './endpoint.js';
import type { Endpoint, EndpointGroup, EndpointOptions, Handler, Outgoing, PartOptions, Preview } from './endpoint.js';
import type { GroupFlags } from '../../../cli/via/group-flags.js';
import { MessageEndpoint, openSocket, type OpenSocket } from './message-endpoint.js';

const PATIENCE = 3000;
/** So many packets may be a handshake and a greeting on a slow link. Any more that bring no member are no progress. */
const GREETING_PACKETS = 4;

export async function openGroup(name: string, flags: GroupFlags, options: EndpointOptions): Promise<Endpoint> {
  const { member: members, multicast, silent } = flags;
  const opened = await openSocket(options);
  const joining = opened.socket.join(name, { members, multicast, silent, interface: flags.interface });
  const group = await joining.catch(async (error: unknown) => {
    await opened.socket.abort();
    throw error;
  });
  if (!flags.quiet) reportMembers(group);
  return new GroupEndpoint(opened, group, flags, options);
}

/** A member of a group. It also takes what is sent to it alone, since its socket acknowledges that too. */
class GroupEndpoint extends MessageEndpoint {
  readonly group: EndpointGroup;

  readonly #timeout: number;
  #company: Promise<void> | undefined;
  /** The latest reason why an address is no member. */
  #absence: string | undefined;
  #multicastRefusal: FailedMember | undefined;

  constructor(
    opened: OpenSocket,
    private readonly membership: Group,
    private readonly flags: GroupFlags,
    options: EndpointOptions,
  ) {
    super(opened, options);
    this.#timeout = options.timeout;
    this.group = {
      name: membership.name,
      multicast: flags.multicast !== undefined,
      has: (member) => membership.members.some(({ address }) => sameAddress(address, member)),
    };
    this.socket.events$.subscribe((event) => {
      if (event.type !== 'error' || !event.address || !isMulticast(event.address[0])) return;
      this.#multicastRefusal = { address: event.address, error: new NetworkRefusedError(event.error, true) };
    });
    membership.events$.subscribe((event) => {
      if (event.type !== 'not-member' || event.reason === 'refused') return;
      this.#absence = event.message;
      note(`Not in the group ${membership.name}: ${event.message}.`);
    });
  }

  /** A member's messages may come through any other, and the group itself drops one that has crashed. */
  override activity(peer: Address): number {
    return this.group.has(peer) ? this.watch.packets : super.activity(peer);
  }

  override async send(part: Outgoing, to: Address, options: PartOptions = {}): Promise<void> {
    if (!sameAddress(to, EVERY_MEMBER)) return this.flags.silent ? undefined : super.send(part, to, options);
    const { signal, onProgress, onMembers } = options;
    // Nobody is there to be told that we give up, if nobody was ever found.
    if (!this.group.multicast && part.type !== 'cancel')
      await abortable((this.#company ??= this.#someMember()), signal);
    const refusedBefore = this.#multicastRefusal;
    const sending = this.membership.send(bytesOf(part), {
      priority: this.priority,
      redundancy: this.flags.redundancy,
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
    const loops = [super.receive(inTurn, preview), receiveEach(this.membership, inTurn, true)];
    previewEach(this.membership.messages$, preview, true);
    await Promise.all(loops);
  }

  override finish(signal: AbortSignal): Promise<void> {
    return this.membership.flush({ signal });
  }

  async #someMember(): Promise<void> {
    const { name, members$ } = this.membership;
    const found = firstValueFrom(members$.pipe(filter(({ length }) => length > 0)));
    const waiting = `Nobody else is in the group yet. Waiting for up to ${formatDuration(this.#timeout)}.`;
    const hint = this.scheduler.schedule(() => note(waiting), PATIENCE);
    const activity = (): number => (this.#absence ? 0 : Math.min(this.watch.packets, GREETING_PACKETS));
    const met = await unlessSilent(found, this.scheduler, this.#timeout, { activity }).catch(() => false);
    hint.unsubscribe();
    if (met) return;
    this.#company = undefined;
    const cause = this.refusal ?? this.#absence ?? 'is one listening there, with the same --group and keys?';
    throw new Error(`found no other member of the group ${name}: ${cause}`);
  }
}

function reportMembers(group: Group): void {
  let before = new Set<string>();
  group.members$.subscribe((members) => {
    const now = new Set(members.map(({ address }) => formatAddress(address)));
    for (const member of now) if (!before.has(member)) note(`${member} is in the group.`);
    for (const member of before) if (!now.has(member)) note(`${member} has gone.`);
    before = now;
  });
}
