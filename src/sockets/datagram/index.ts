export type { Discard, DiscardReason } from '../../../operators/datagram/reassembly-table.js';
export type { ReceivedDatagram } from '../../../operators/datagram/wire.js';
export { DatagramSocket } from './datagram-socket.js';
export type { DatagramEvent, DatagramSocketOptions, DatagramStats } from './types.js';
