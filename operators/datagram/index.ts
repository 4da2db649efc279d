export { fragment, type FragmentOptions } from './fragment.js';
export { pace, type PaceOptions } from './pace.js';
export { reassemble, type ReassembleOptions } from './reassemble.js';
export type { Discard, DiscardReason } from './reassembly-table.js';
export { reorder, type ReorderOptions } from './reorder.js';
export { MAX_DATAGRAM_SIZE, type ReceivedDatagram } from './wire.js';
