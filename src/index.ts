/// <reference types="node" preserve="true" />

export type { Address, Datagram, Payload } from '../operators/core/datagram.js';
export {
  AbortError,
  InvalidArgumentError,
  MiddlewareError,
  QueueFullError,
  SocketClosedError,
  TimeoutError,
  TooLargeError,
} from '../operators/core/errors.js';
export type { RandomSource } from '../operators/core/random.js';
export type { ProfileName } from '../operators/link/profiles.js';
export type { Addressing, Carrier, CarrierLink } from './carriers/carrier.js';
export * from './carriers/kiss/index.js';
export type { OutgoingPacket, PacketPort, PacketPortOptions } from './carriers/packet-port.js';
export * from './config/index.js';
export * from './emulation/index.js';
export * from './facade/index.js';
export * from './sockets/group/index.js';
export * from './security/index.js';
export * from './sockets/datagram/index.js';
export * from './sockets/message/index.js';
export type { CloseOptions, SocketOptions, WaitOptions } from './sockets/shared/options.js';
export * from './sockets/stream/index.js';
