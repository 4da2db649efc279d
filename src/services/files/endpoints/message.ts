import { formatAddress, type Address } from '../../../../operators/core/datagram.js';
import { PeerUnreachableError } from '../../../../operators/message/errors.js';
import { formatDuration } from '../../../config/units.js';
import { note } from '../../../cli/shared/terminal.js';
import type { Endpoint, EndpointOptions, Outgoing, PartOptions } from './endpoint.js';
import { MessageEndpoint, openSocket, type OpenSocket } from './message-endpoint.js';

const QUESTION = 'Is it listening on that port, with the same --via and keys?';

export async function open(options: EndpointOptions): Promise<Endpoint> {
  const opened = await openSocket(options);
  return options.peer ? new Caller(opened, options) : new MessageEndpoint(opened, options);
}

/** Says why the peer that it calls does not answer. Without a word, a wait of minutes would look like a hang. */
class Caller extends MessageEndpoint {
  constructor(opened: OpenSocket, options: EndpointOptions) {
    super(opened, options);
    let silent = false;
    this.socket.events$.subscribe((event) => {
      if (event.type === 'unreachable') {
        note(`No answer from ${formatAddress(event.address)}. Trying for up to ${formatDuration(options.timeout)}.`);
        if (this.#neverHeard) note(QUESTION);
        silent = true;
      } else if (event.type === 'reachable' && silent) {
        note(`${formatAddress(event.address)} answers.`);
        silent = false;
      }
    });
  }

  get #neverHeard(): boolean {
    return this.watch.packets === 0 && this.refusal === undefined;
  }

  override send(part: Outgoing, to: Address, options?: PartOptions): Promise<void> {
    return super.send(part, to, options).catch((cause: unknown) => {
      if (!(cause instanceof PeerUnreachableError)) throw cause;
      if (this.#neverHeard) throw new Error(`${cause.message}. ${QUESTION}`, { cause });
      throw this.refusal && !cause.cause ? new Error(`${cause.message}; ${this.refusal}`, { cause }) : cause;
    });
  }
}
