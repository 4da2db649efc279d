import { isUint8Array } from 'node:util/types';
import { InvalidArgumentError } from './errors.js';

/** A host and a port. As a bind address, `''` is every IPv4 interface and `'::'` every interface of both families. */
export type Address = readonly [host: string, port: number];

/** The longest host that a carrier may have, and that a group's list of members can hold. */
export const MAX_HOST_LENGTH = 64;

export interface Datagram {
  data: Buffer;
  /** The destination going out, the sender coming in. */
  address: Address;
}

/** What may be sent: bytes, or text as UTF-8. */
export type Payload = Uint8Array | string;

/** What a protocol must know of the layer that carries its packets. The host `''` stands for the usual kind. */
export interface Framing {
  /** Bytes that the layer adds to a packet for this host, or from it. */
  overhead(host: string): number;
  readonly maxOverhead: number;
  isMulticast(host: string): boolean;
  /** What errors call the layer that reaches this host. */
  nameFor(host: string): string;
}

/** A packet's size as it counts towards the MTU and the rate. */
export function wireSize({ data, address }: Datagram, framing: Framing): number {
  return data.length + framing.overhead(address[0]);
}

/** `host:port`, with an IPv6 host in brackets. It serves as a table key and in messages. */
export function formatAddress([host, port]: Address): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

export function sameAddress(a: Address, b: Address): boolean {
  return a === b || (a[1] === b[1] && a[0] === b[0]);
}

/** The payload as a Buffer that may share the caller's memory. */
export function viewOf(data: Payload): Buffer {
  if (typeof data === 'string') return Buffer.from(data);
  if (Buffer.isBuffer(data)) return data;
  // Not `instanceof`, which fails for an array from another realm, such as a test runner's sandbox.
  if (isUint8Array(data)) return Buffer.from(data.buffer, data.byteOffset, data.byteLength);
  throw new InvalidArgumentError(`data must be a Uint8Array or a string, not ${data === null ? 'null' : typeof data}`);
}

/** The payload as a Buffer of our own, so that the caller may reuse theirs. */
export function copyOf(data: Payload): Buffer {
  return typeof data === 'string' ? Buffer.from(data) : Buffer.from(viewOf(data));
}
