import type { Address } from './index.js';
import type { Datagram } from './index.js';
import type { Discard } from './index.js';
import type { Identity } from './index.js';
import type { LinkOptions } from './index.js';
import type { ListedPeer } from './index.js';
import type { Message } from './index.js';
import type { MiddlewareError } from './index.js';
import type { MonoTypeOperatorFunction } from 'rxjs';
import type { NetworkKey } from './index.js';
import type { Observable } from 'rxjs';
import type { OperatorFunction } from 'rxjs';
import type { Payload } from './index.js';
import type { Priority } from './index.js';
import type { RandomSource } from './index.js';
import type { ReceivedDatagram } from './index.js';
import type { SchedulerLike } from 'rxjs';
import type { SendOptions } from './index.js';

export { Address } from './index.js';

export interface AuthenticPacket extends Datagram {
  publicKey?: string;
}

export { Datagram } from './index.js';

export interface DecodePacketsOptions {
  onMalformed?: (address: Address, reason: string) => void;
}

export { Discard } from './index.js';

export { DiscardReason } from './index.js';

export interface EmulateLinkOptions<T = Datagram> extends LinkOptions {
  onDrop?: (packet: T, reason: LinkDropReason) => void;
  random?: RandomSource;
  scheduler?: SchedulerLike;
  seed?: number;
}

export interface EncodePacketsOptions {
  priorityTos?: { bulk?: number; normal?: number; urgent?: number };
}

export interface FragmentOptions {
  firstId?: number;
  mtu?: number;
  overhead?: number;
  random?: RandomSource;
}

export interface FrameOptions {
  maxSize?: number;
}

export declare class FramingError extends MiddlewareError {
  constructor(message: string, options?: ErrorOptions);
  static readonly name: string;
  readonly code: 'ERR_FRAMING';
}

export { Identity } from './index.js';

export { InvalidArgumentError } from './index.js';

export interface Keyring {
  close(): void;
  inward(address: Address, asGiven?: Address): Address;
  outward(address: Address): Address;
  readonly overhead: number;
}

export declare const LINK_PROFILES: {
  readonly '5g': LinkProfile;
  readonly broadband: LinkProfile;
  readonly cnr: LinkProfile;
  readonly narrowband: LinkProfile;
  readonly satcom: LinkProfile;
};

export type LinkDropReason = 'lost' | 'overflowed' | 'oversized';

export interface LinkHints {
  delay?: number;
  jitter?: number;
  loss?: number;
  rate?: number;
}

export { LinkOptions } from './index.js';

export interface LinkProfile {
  readonly delay: number;
  readonly loss: number;
  readonly mtu: number;
  readonly rate: number;
}

export { LinkSettings } from './index.js';

export { LinkStats } from './index.js';

export { ListedPeer } from './index.js';

export declare const MAX_DATAGRAM_SIZE: 63488;

export { Message } from './index.js';

export type MessagePacket =
  | {
      address: Address;
      age: number;
      bySession: boolean;
      number: number;
      priority: Priority;
      tag: number;
      type: 'reset';
    }
  | {
      address: Address;
      bySession: boolean;
      nonce: number;
      number: number;
      priority: Priority;
      tag: number;
      type: 'challenge';
    }
  | {
      address: Address;
      chunks: {
        data: Buffer;
        id: number;
        position: number;
        size: number;
        type: 'cancel' | 'fragment' | 'probe' | 'symbol' | 'whole';
      }[];
      number: number;
      priority: Priority;
      tag: number;
      type: 'best-effort' | 'data' | 'opening';
      wantsAck: boolean;
    }
  | {
      address: Address;
      delay: number;
      hasDictionary?: true;
      largest: number;
      priority: Priority;
      runs: number[];
      session: number | undefined;
      timestamp: number;
      token: number;
      type: 'ack';
      window: number;
    }
  | {
      address: Address;
      id: number;
      limit: number;
      priority: Priority;
      reason: 'no-memory' | 'too-large' | 'unreadable';
      token: number;
      type: 'refusal';
    }
  | { address: Address; nonce: number; priority: Priority; session: number; type: 'proof' };

export { MiddlewareError } from './index.js';

export declare const NETWORK_KEY_OVERHEAD: number;

export { NetworkKey } from './index.js';

export interface NetworkKeyOptions {
  key: NetworkKey | readonly NetworkKey[];
  onReject?: (rejection: Rejection) => void;
  purpose?: string;
  scheduler?: SchedulerLike;
}

export declare class NetworkKeyring {
  #private;
  constructor(given: NetworkKeyOptions);
  close(): void;
  inward(address: Address, asGiven?: Address): Address;
  outward(address: Address): Address;
  readonly overhead: number;
  setKey(key: NetworkKey | readonly NetworkKey[]): void;
}

export declare class NoiseKeyring {
  #private;
  constructor(given: NoiseOptions);
  close(): void;
  inward(address: Address, asGiven?: Address): Address;
  outward(address: Address): Address;
  readonly overhead: number;
  readonly publicKey: string;
  setPeers(peers: readonly ListedPeer[]): void;
}

export interface NoiseOptions {
  identity: Identity | string;
  onReject?: (rejection: Rejection) => void;
  onSession?: (publicKey: string, address: Address) => void;
  peers?: readonly ListedPeer[];
  random?: RandomSource;
  rate?: number;
  rekeyAfter?: number;
  retryAfter?: number;
  scheduler?: SchedulerLike;
}

export { Outage } from './index.js';

export interface OutgoingMessage extends SendOptions {
  address: Address;
  data: Payload;
  onSettled?: (error?: Error) => void;
}

export interface PaceOptions<T extends Datagram = Datagram> {
  maxQueuedBytes?: number;
  onDrop?: (packet: T) => void;
  rate: number;
  scheduler?: SchedulerLike;
}

export interface PacketWithTos extends Datagram {
  tos?: number;
}

export { Payload } from './index.js';

export interface PeerEvent {
  address: Address;
  type: 'reachable' | 'restarted' | 'unreachable';
}

export interface PeerMove {
  from: Address;
  isVacated: boolean;
  to: Address;
}

export { PeerStats } from './index.js';

export { ProfileName } from './index.js';

export { Progress } from './index.js';

export { QueueFullError } from './index.js';

export { RandomSource } from './index.js';

export interface ReassembleOptions {
  maxBytes?: number;
  maxBytesPerSender?: number;
  onDiscard?: (discard: Discard) => void;
  scheduler?: SchedulerLike;
  timeout?: number;
}

export interface ReceiveMessagesOptions {
  bestEffortTimeout?: number;
  deadline?: number;
  dictionary?: Payload | readonly Payload[];
  maxBufferedBytes?: number;
  maxMessageSize?: number;
  mtu?: number;
  onDictionaryMismatch?: (address: Address) => void;
  onDiscard?: (address: Address, reason: 'incomplete' | 'no-memory' | 'too-large' | 'unreadable') => void;
  onMove?: (move: PeerMove) => void;
  overhead?: number;
  random?: RandomSource;
  reply?: (packet: MessagePacket) => void;
  room?: () => number;
  room$?: Observable<unknown>;
  scheduler?: SchedulerLike;
}

export { ReceivedDatagram } from './index.js';

export interface Rejection {
  address: Address;
  reason: RejectionReason;
}

export type RejectionReason = 'misdirected' | 'repeated' | 'unauthentic' | 'unlisted';

export interface ReorderOptions<T extends ReceivedDatagram = ReceivedDatagram> {
  holdFirst?: boolean;
  maxDelay?: number;
  maxSenders?: number;
  onDrop?: (datagram: T, reason: 'duplicate' | 'late') => void;
  scheduler?: SchedulerLike;
  window?: number;
}

export declare const SESSION_OVERHEAD: number;

export interface SendMessagesOptions {
  deadline?: number;
  dictionary?: Payload | readonly Payload[];
  expect?: LinkHints;
  feedback$?: Observable<MessagePacket>;
  keepAlive?: number;
  maxMessageSize?: number;
  mtu?: number;
  onDictionaryMismatch?: (address: Address) => void;
  onPeer?: (event: PeerEvent) => void;
  overhead?: number;
  priorityTos?: { bulk?: number; normal?: number; urgent?: number };
  random?: RandomSource;
  retransmissionDelay?: number;
  scheduler?: SchedulerLike;
  sendQueueLimit?: number;
}

export { SendOptions } from './index.js';

export { TooLargeError } from './index.js';

export declare function decodePackets(options?: DecodePacketsOptions): OperatorFunction<Datagram, MessagePacket>;

export declare function decrypt(keys: Keyring | NetworkKeyOptions): OperatorFunction<Datagram, AuthenticPacket>;

export declare function deframe(options?: FrameOptions): OperatorFunction<Uint8Array, Buffer>;

export declare function emulateLink<T extends Datagram>(options?: EmulateLinkOptions<T>): MonoTypeOperatorFunction<T>;

export declare function encodePackets(
  options?: EncodePacketsOptions,
): OperatorFunction<MessagePacket, Datagram & { tos?: number }>;

export declare function encrypt(keys: Keyring | NetworkKeyOptions): OperatorFunction<PacketWithTos, PacketWithTos>;

export declare function fragment(
  options?: FragmentOptions,
): OperatorFunction<{ address: Address; data: Payload }, Datagram>;

export declare function frame(options?: FrameOptions): OperatorFunction<Payload, Buffer>;

export { generateIdentity } from './index.js';

export { generateKey } from './index.js';

export declare const monotonicScheduler: SchedulerLike;

export declare function pace<T extends Datagram>(options: PaceOptions<T>): MonoTypeOperatorFunction<T>;

export declare function reassemble(options?: ReassembleOptions): OperatorFunction<Datagram, ReceivedDatagram>;

export declare function receiveMessages(options?: ReceiveMessagesOptions): OperatorFunction<MessagePacket, Message>;

export declare function recoverSources(count: number, symbols: ReadonlyMap<number, Uint8Array>): Uint8Array[];

export declare function reorder<T extends ReceivedDatagram>(options?: ReorderOptions<T>): MonoTypeOperatorFunction<T>;

export declare function repairSymbol(sources: readonly Uint8Array[], index: number): Buffer;

export declare function seededRandom(seed: number): RandomSource;

export declare function sendMessages(options?: SendMessagesOptions): OperatorFunction<OutgoingMessage, MessagePacket>;
