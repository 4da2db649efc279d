/// <reference types="node" preserve="true" />

export { monotonicScheduler } from './core/clock.js';
export type { Address, Datagram, Payload } from './core/datagram.js';
export { InvalidArgumentError, MiddlewareError, QueueFullError, TooLargeError } from './core/errors.js';
export { seededRandom, type RandomSource } from './core/random.js';
export * from './datagram/index.js';
export * from './erasure/index.js';
export * from './link/index.js';
export * from './message/index.js';
export * from './security/index.js';
export * from './stream/index.js';
