export type { LinkHints } from './control/path-model.js';
export { decodePackets, type DecodePacketsOptions } from './decode-packets.js';
export { encodePackets, type EncodePacketsOptions } from './encode-packets.js';
export type { Message, PeerMove, Progress, SendOptions } from './message.js';
export { receiveMessages, type ReceiveMessagesOptions } from './receive-messages.js';
export { sendMessages, type SendMessagesOptions } from './send-messages.js';
export type { OutgoingMessage } from './sender/outbound.js';
export type { PeerEvent, PeerStats } from './sender/peer-context.js';
export type { MessagePacket } from './wire/packet.js';
