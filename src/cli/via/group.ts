import { filter, firstValueFrom, timeout as within } from 'rxjs';
import { formatAddress } from '../../../operators/core/datagram.js';
import { formatDuration } from '../../config/units.js';
import type { Group } from '../../groups/group.js';
import { MessageSocket } from '../../sockets/message/message-socket.js';
import { abortable } from '../../sockets/shared/abortable.js';
import { describeError } from '../shared/failure.js';
import { reportKeyTrouble } from '../shared/key-trouble.js';
import { note } from '../shared/terminal.js';
import { bytesOf, receiveEach, type Endpoint, type EndpointOptions } from './endpoint.js';
import type { GroupFlags } from './group-flags.js';
import { messageTraits } from './message.js';

const PATIENCE = 3000;

/** A member that fails is reported and does not stop the others, so only `finish` rejects for it. */
export async function openGroup(name: string, flags: GroupFlags, options: EndpointOptions): Promise<Endpoint> {
  const { bind, priority, timeout } = options;
  const { member: members, multicast, silent, redundancy } = flags;
  const socket = await MessageSocket.open({ ...options.socket, bind, deadline: timeout });
  const joining = socket.join(name, { members, multicast, silent, interface: flags.interface });
  const group = await joining.catch(async (error: unknown) => {
    await socket.abort();
    throw error;
  });
  reportKeyTrouble(socket.events$);
  if (!flags.quiet) reportMembers(group);

  const missed = new Set<string>();
  let confirmed = true;
  let company: Promise<void> | undefined;
  return {
    ...messageTraits(options.socket),
    address: socket.address,
    group: name,
    get assured() {
      return confirmed;
    },
    async send(part, _to, { signal, onProgress } = {}) {
      // A listener's answers are for one sender, and the group's own receipts stand in for them.
      if (part.type === 'receipt' || part.type === 'progress') return;
      // By multicast there may be silent members, of whom nothing is known.
      if (!multicast) await abortable((company ??= someMember(group, timeout)), signal);
      const progress = onProgress && (({ bytes }: { bytes: number }) => onProgress(bytes));
      const { delivered, failed } = await group.send(bytesOf(part), {
        priority,
        redundancy,
        signal,
        onProgress: progress,
      });
      if (delivered.length === 0) confirmed = false;
      for (const { address, error } of failed) {
        const member = formatAddress(address);
        if (!missed.has(member)) note(`Not delivered to ${member}: ${describeError(error)}.`);
        missed.add(member);
      }
    },
    receive: (handler) => receiveEach(group, handler),
    async finish(signal) {
      await group.flush({ signal });
      if (missed.size > 0) throw new Error(`not everything reached ${[...missed].join(', ')}`);
      if (!confirmed && !multicast) throw new Error(`every other member had left the group ${name}`);
    },
    close: (linger) => socket.close({ linger }),
  };
}

async function someMember(group: Group, timeout: number): Promise<void> {
  const hint = setTimeout(
    () => note(`Nobody else is in the group yet. Waiting for up to ${formatDuration(timeout)}.`),
    PATIENCE,
  );
  try {
    await firstValueFrom(
      group.members$.pipe(
        filter(({ length }) => length > 0),
        within(timeout),
      ),
    );
  } catch {
    throw new Error(`found no other member of the group ${group.name}`);
  } finally {
    clearTimeout(hint);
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
