import { abortable, throwIfAborted } from '../../operators/core/abort.js';
import { checkAddress } from '../../operators/core/checks.js';
import type { Address } from '../../operators/core/datagram.js';
import type { FullCarrier } from './carrier.js';
import { fullPort } from './full-port.js';
import type { FullPort, PacketPort, PacketPortOptions } from './packet-port.js';
import { rulesOf } from './rules-of.js';

export interface OpenPortOptions extends Omit<PacketPortOptions, 'bind'> {
  /** A host, a name or `''`. Without it, the port has a free number and reaches all that the carrier can. */
  bind?: Address;
  signal?: AbortSignal;
}

/** How a host refuses a kind of address that it lacks, such as IPv6. */
const NO_SUCH_KIND = ['EAFNOSUPPORT', 'EADDRNOTAVAIL', 'EPROTONOSUPPORT'];

/** An abort rejects at once, and the port that was on its way is closed when it comes. */
export async function openPort(carrier: FullCarrier, options: OpenPortOptions): Promise<FullPort> {
  const { signal } = options;
  throwIfAborted(signal);
  const opening = open(carrier, options);
  try {
    const port = await abortable(opening, signal);
    throwIfAborted(signal);
    return fullPort(port, carrier, options);
  } catch (error) {
    opening.then((port) => port.close()).catch(() => {});
    throw error;
  }
}

async function open(carrier: FullCarrier, { bind, signal, ...options }: OpenPortOptions): Promise<PacketPort> {
  const rules = rulesOf(carrier);
  const [widest, usual] = [rules.wildcards[0]!, rules.wildcards.at(-1)!];
  if (bind !== undefined) {
    const [text, port] = checkAddress(bind, 'bind');
    const host = text === '' ? usual : (rules.canonical(text) ?? rules.choose(await carrier.resolve(text)));
    if (host === undefined) throw rules.outOfReach(bind, bind);
    throwIfAborted(signal);
    return carrier.openPackets({ ...options, bind: [host, port] });
  }
  try {
    return await carrier.openPackets({ ...options, bind: [widest, 0] });
  } catch (error) {
    if (widest === usual || !NO_SUCH_KIND.includes((error as NodeJS.ErrnoException).code ?? '')) throw error;
    return carrier.openPackets({ ...options, bind: [usual, 0] });
  }
}
