export { BlockingIOError, SocketStateError } from './errors.js';
export { MiddlewareReliable } from './middleware-reliable.js';
export { MiddlewareUnreliable, type MiddlewareUnreliableOptions } from './middleware-unreliable.js';
