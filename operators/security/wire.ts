import { createHash, timingSafeEqual } from 'node:crypto';
import { hmac, TAG_SIZE } from './cipher.js';
import { FIRST_MESSAGE_OVERHEAD, SECOND_MESSAGE_OVERHEAD } from './noise.js';

// The layouts are in docs/protocols/security.md. A packet's first byte gives its kind and version.

/** First bytes below this are session packets, and name the receiver's slot. */
export const SLOTS = 0x80;
export const KEYED_UNICAST = 0xc0;
export const KEYED_MULTICAST = 0xc1;
export const INITIATION = 0xc2;
export const RESPONSE = 0xc3;
/** An initiation that is sent by multicast, to a peer whose address is unknown. */
export const SUMMONS = 0xc4;
export const SENDER_KEY_MULTICAST = 0xc5;
/** These two travel only inside a session. */
export const SENDER_KEY_GRANT = 0xc6;
export const SENDER_KEY_RECEIPT = 0xc7;

export const COUNTER_SIZE = 3;
export const COUNTER_LIMIT = 2 ** 24;
/** A key is replaced after this many packets: the limit that RFC 9001 sets for AES-GCM. */
export const PACKETS_PER_KEY = 2 ** 23;

export const SOCKET_ID_SIZE = 6;
export const DESTINATION_MARK_OFFSET = 11;
/** The kind, the socket's id, the flow's number and the destination's mark. */
export const FLOW_NAME_SIZE = 13;
export const KEYED_HEADER_SIZE = FLOW_NAME_SIZE + COUNTER_SIZE;
/** The shortest tag that NIST SP 800-38D allows for general use. Noise prescribes the full 16 bytes for sessions. */
export const KEYED_TAG_SIZE = 12;
export const SESSION_HEADER_SIZE = 1 + COUNTER_SIZE;

/** Bytes that a network key adds to each packet. */
export const NETWORK_KEY_OVERHEAD = KEYED_HEADER_SIZE + KEYED_TAG_SIZE;
/** Bytes that identities add to each packet. */
export const SESSION_OVERHEAD = SESSION_HEADER_SIZE + TAG_SIZE;

const FILTER_SIZE = 8;
export const INITIATION_SIZE = 1 + FIRST_MESSAGE_OVERHEAD + 1 + FILTER_SIZE;
export const RESPONSE_SIZE = 2 + SECOND_MESSAGE_OVERHEAD + 1 + FILTER_SIZE;
export const PROLOGUE = Buffer.from('tmw session 1');

/** As WireGuard's mac1 does, the filter spares us a key agreement for anyone who does not know our public key. */
function filterOf(recipient: Buffer, content: Buffer): Buffer {
  const key = createHash('sha256').update('tmw filter 1').update(recipient).digest();
  return hmac(key, content).subarray(0, FILTER_SIZE);
}

export function encodeHandshake(header: number[], message: Buffer, recipient: Buffer): Buffer {
  const content = Buffer.concat([Buffer.from(header), message]);
  return Buffer.concat([content, filterOf(recipient, content)]);
}

/** The Noise message in a handshake packet that is whole and meant for `recipient`. */
export function decodeHandshake(packet: Buffer, recipient: Buffer): Buffer | undefined {
  const [size, headerSize] = packet[0] === RESPONSE ? [RESPONSE_SIZE, 2] : [INITIATION_SIZE, 1];
  if (packet.length !== size) return undefined;
  const content = packet.subarray(0, -FILTER_SIZE);
  const passes = timingSafeEqual(filterOf(recipient, content), packet.subarray(-FILTER_SIZE));
  return passes ? content.subarray(headerSize) : undefined;
}

export function isKeyed(packet: Buffer): boolean {
  return packet[0] === KEYED_UNICAST || packet[0] === KEYED_MULTICAST;
}
