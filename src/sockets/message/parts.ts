import { abortable, throwIfAborted } from '../../../operators/core/abort.js';
import { checkPriorityTos } from '../../../operators/message/encode-packets.js';
import type { Priority } from '../../../operators/message/message.js';
import { MIN_MESSAGE_MTU } from '../../../operators/message/transport-options.js';
import type { Dictionary } from '../../../operators/message/wire/dictionary.js';
import { Destinations } from '../../carriers/destinations.js';
import { openPort } from '../../carriers/open-port.js';
import type { FullPort } from '../../carriers/packet-port.js';
import { resolveCredentials } from '../../security/credentials.js';
import { SocketEvents } from '../shared/events.js';
import { setUp, type Setup } from '../shared/setup.js';
import { resolveDictionaries } from './dictionaries.js';
import { Encryption } from './encryption.js';
import { OPEN_OPTIONS } from './option-names.js';
import { PacketPath } from './packet-path.js';
import type { Stage } from './stage.js';
import type { MessageSocketEvent, MessageSocketOptions } from './types.js';

/** All that lies below a socket's protocol. */
export interface Parts extends Setup {
  readonly events: SocketEvents<MessageSocketEvent>;
  readonly port: FullPort;
  readonly path: PacketPath;
  /** The path itself, unless the socket has a key or an identity. */
  readonly stage: Stage;
  readonly destinations: Destinations;
  readonly priorityTos: Partial<Record<Priority, number>>;
  /** The first compresses, and all are accepted. */
  readonly dictionaries: readonly Dictionary[];
}

/** Opens the parts and hands them to `build`. If anything fails, nothing is left open. */
export async function withParts<T>(options: MessageSocketOptions, build: (parts: Parts) => T): Promise<T> {
  const setup = setUp(options, MIN_MESSAGE_MTU);
  const { carrier, settings, scheduler } = setup;
  const { bind, signal, rekeyAfter } = options;
  const credentials = resolveCredentials(options, settings);
  const encrypted = credentials.keys !== undefined || credentials.identity !== undefined;
  const events = new SocketEvents<MessageSocketEvent>(encrypted);
  const { dictionaries, warnings } = resolveDictionaries(options, settings);
  events.opening(options, OPEN_OPTIONS, [...credentials.warnings, ...warnings]);
  const priorityTos = checkPriorityTos(options.priorityTos);

  const port = await openPort(carrier, { bind, tos: settings.tos, warn: events.warn, signal, borrow: true });
  const path = new PacketPath(port, setup, encrypted);
  const destinations = new Destinations(carrier, port.address, scheduler);
  let stage: Stage = path;
  try {
    if (encrypted) {
      stage = new Encryption(path, credentials, { ...setup, destinations, events, priorityTos, rekeyAfter });
      await abortable(Promise.resolve(stage.security?.identities?.setPeers(credentials.peers)), signal);
    }
    throwIfAborted(signal);
    return build({ ...setup, events, port, path, stage, destinations, priorityTos, dictionaries });
  } catch (error) {
    await stage.close();
    throw error;
  }
}
