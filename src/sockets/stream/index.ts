export type { TransportInfo } from '../../carriers/stream-port.js';
export type { StreamConnectOptions, StreamOptions, StreamServerOptions } from './options.js';
export type { PartialWriteError } from './outbox.js';
export { StreamServer, type StreamServerEvent, type StreamServerStats } from './stream-server.js';
export { StreamSocket, type StreamEvent, type StreamStats } from './stream-socket.js';
