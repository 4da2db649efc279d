import { NEVER, Observable, type OperatorFunction } from 'rxjs';
import { checkDuration, checkInteger } from '../core/checks.js';
import type { Address } from '../core/datagram.js';
import { DEFAULT_MAX_MESSAGE_SIZE, type Message, type PeerMove } from './message.js';
import type { DiscardReason } from './receiver/best-effort-intake.js';
import { Receiver, type ReceiverCounters } from './receiver/receiver.js';
import { checkTransportOptions, DEFAULT_DEADLINE, type TransportOptions } from './transport-options.js';
import { checkDictionaries, type DictionaryOptions } from './wire/dictionary.js';
import { isFeedback, type MessagePacket } from './wire/packet.js';

export interface ReceiveMessagesOptions extends TransportOptions, DictionaryOptions {
  /** Takes the acknowledgements and other answers. Leave it out where there is no return path. */
  reply?: (packet: MessagePacket) => void;
  /** For incomplete messages in all; one sender may hold half of it. The default is 1 GiB, or 4 × `maxMessageSize`. */
  maxBufferedBytes?: number;
  /** Milliseconds of a sender's silence after which its incomplete best-effort messages go. The default is 30 s. */
  bestEffortTimeout?: number;
  /** Bytes that the reader has room for. At 0 or less, senders of assured messages are held back. */
  room?: () => number;
  /** Emits when the reader has made room. */
  room$?: Observable<unknown>;
  /** @internal Emits shortly before the end, so that the last acknowledgements can be repeated. */
  closing$?: Observable<unknown>;
  /** Hears of each best-effort message that is given up. */
  onDiscard?: (address: Address, reason: DiscardReason) => void;
  /** Hears, once for each of its sessions, of a sender whose dictionary is not among ours. */
  onDictionaryMismatch?: (address: Address) => void;
  /** Hears when a sender has proved that it is at a new address. */
  onMove?: (move: PeerMove) => void;
  /** @internal Whether messages for a service are taken. The default refuses them all. */
  runs?: (service: number) => boolean;
  /** @internal Kept up to date, if given. */
  counters?: ReceiverCounters;
}

export const DEFAULT_BEST_EFFORT_TIMEOUT = 30_000;

/**
 * The receiving half of the message protocol: takes packets from any number of senders, in any order and repeated,
 * and emits each message once and whole.
 *
 * ```
 * packets   --a1--a3--b1--a3--a2--|      b is ordered after a
 * messages  ------------------(ab)|
 * ```
 *
 * ```ts
 * datagrams$.pipe(decodePackets(), receiveMessages({ reply: (packet) => replies$.next(packet) }));
 * ```
 */
export function receiveMessages(options: ReceiveMessagesOptions = {}): OperatorFunction<MessagePacket, Message> {
  const transport = checkTransportOptions(options);
  const { reply = () => {}, room = () => Infinity, room$ = NEVER, closing$ = NEVER, onDiscard = () => {} } = options;
  const { maxBufferedBytes = 4 * Math.max(DEFAULT_MAX_MESSAGE_SIZE, transport.maxMessageSize) } = options;
  const { bestEffortTimeout = DEFAULT_BEST_EFFORT_TIMEOUT, onMove = () => {}, runs = () => false } = options;
  checkInteger('maxBufferedBytes', maxBufferedBytes, 65_536, Number.MAX_SAFE_INTEGER);
  checkDuration('bestEffortTimeout', bestEffortTimeout, 1);
  // A short deadline is about our own messages. Senders count on being remembered for the default time.
  const deadline = Math.max(transport.deadline, DEFAULT_DEADLINE);
  const settings = { ...transport, deadline, maxBufferedBytes, bestEffortTimeout, reply, room, onDiscard, onMove };
  const { onDictionaryMismatch = () => {} } = options;
  const reading = { runs, dictionaries: checkDictionaries(options.dictionary), onDictionaryMismatch };

  return (source) =>
    new Observable((subscriber) => {
      const counters = options.counters ?? { duplicates: 0, bufferedBytes: 0, senders: 0 };
      const receiver = new Receiver({
        ...settings,
        ...reading,
        counters,
        deliver: (message) => subscriber.next(message),
      });
      subscriber.add(() => receiver.stop());
      subscriber.add(room$.subscribe(() => receiver.reopen()));
      subscriber.add(closing$.subscribe(() => receiver.farewell()));
      return source.subscribe({
        next: (packet) => {
          if (!isFeedback(packet) || packet.type === 'challenge') receiver.receive(packet);
        },
        error: (error) => subscriber.error(error),
        complete: () => subscriber.complete(),
      });
    });
}
