import type { Address } from '../../../operators/core/datagram.js';
import type { Message } from '../../../operators/message/message.js';
import type { ReceiveMessagesOptions } from '../../../operators/message/receive-messages.js';
import type { SenderMonitor, SendMessagesOptions } from '../../../operators/message/send-messages.js';
import type { Parts } from './parts.js';
import type { Sends } from './sends.js';
import type { Move } from './stage.js';
import type { MessageSocketEvent, MessageStats } from './types.js';

/** Turns what a socket's operators say into its counters and its events. */
export class Reports {
  readonly counts = { messagesReceived: 0, malformed: 0, messagesLost: 0, queueDrops: 0 };

  readonly sending = {
    monitor: { retransmissions: 0, progress: 0 } as SenderMonitor,
    onPeer: (event) => this.#tell(event),
    onMove: (move) => this.onMove(move),
    onDictionaryMismatch: (address) => this.#tell({ type: 'dictionary-mismatch', address, direction: 'sending' }),
  } satisfies SendMessagesOptions;

  readonly receiving = {
    counters: { duplicates: 0, bufferedBytes: 0, senders: 0 },
    onDiscard: (address, reason) => {
      this.counts.messagesLost++;
      this.#tell({ type: 'discard', address, reason });
    },
    onDictionaryMismatch: (address) => this.#tell({ type: 'dictionary-mismatch', address, direction: 'receiving' }),
  } satisfies ReceiveMessagesOptions;

  constructor(private readonly parts: Parts) {}

  stats(sent: Sends['counts'], unreadBytes: number, groups: MessageStats['groups']): MessageStats {
    const { carrier, path, stage } = this.parts;
    const { retransmissions, peers: listPeers } = this.sending.monitor;
    const peers = listPeers!().map((peer) => stage.present(peer));
    return {
      carrier: carrier.name,
      ...path.counts,
      ...sent,
      ...this.counts,
      ...this.receiving.counters,
      retransmissions,
      queuedBytes: peers.reduce((bytes, peer) => bytes + peer.queuedBytes, 0),
      unreadBytes,
      peers,
      ...(stage.security && { security: stage.security.stats }),
      groups,
    };
  }

  readonly onMove = ({ from, to }: Move): void => this.parts.events.emit({ type: 'moved', address: to, from });

  readonly onMalformed = (address: Address, reason: string): void => {
    this.counts.malformed++;
    this.#tell({ type: 'malformed', address, reason });
  };

  readonly onOverflow = ({ address, data }: Message): void => {
    this.counts.queueDrops++;
    this.parts.events.emit({ type: 'overflow', address, bytes: data.length });
  };

  /** For an event that names a peer by its handle. */
  #tell(event: MessageSocketEvent & { address: Address }): void {
    this.parts.events.emit(this.parts.stage.present(event));
  }
}
