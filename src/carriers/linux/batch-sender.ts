import { constants } from 'node:os';
import { checkInteger } from '../../../operators/core/checks.js';
import { sameAddress, type Address } from '../../../operators/core/datagram.js';
import type { Fifo } from '../../../operators/core/fifo.js';
import { familyOf } from '../../../operators/core/ip.js';
import { zoneOf } from '../interfaces.js';
import { canReach, unmapped, wrongFamily } from '../ip.js';
import type { QueuedPacket } from '../send-queue.js';
import {
  declare,
  errno,
  IP_PKTINFO,
  IP_TOS,
  IPV6_PKTINFO,
  IPV6_TCLASS,
  systemError,
  type SocketOption,
} from './libc.js';
import { CONTROL, controlWords, HEADER, MessageTable } from './message-table.js';
import { domainOf, encodeSockaddr, indexOfZone, ipBytes } from './sockaddr.js';
import { UDP_SEGMENT } from './udp-options.js';

/** The most packets in one system call. */
export const BATCH = 128;
/** The kernel's limits on one segmented message. */
const MAX_SEGMENTS = 64;
const MAX_SEGMENTED_BYTES = 65_507;
const MAX_UDP_PAYLOAD = 65_527;
const STAGING_BYTES = 2 ** 18;
const MAX_CACHED_HOSTS = 1024;

const { EADDRNOTAVAIL, EAGAIN, EINTR, EINVAL, EIO, EMSGSIZE, ENETUNREACH, ENODEV } = constants.errno;
/** How kernels refuse a source address that the host no longer has. */
const BAD_SOURCE = [EADDRNOTAVAIL, EINVAL, ENETUNREACH, ENODEV];

const sendmmsg = declare<[number, bigint, number, number]>('int sendmmsg(int, void *, uint32_t, int)');

/** Hands the first `count` messages of the table to the kernel. Returns how many it took, or minus the `errno`. */
export type SendCall = (table: MessageTable, count: number) => number;

export function sendCall(fd: number): SendCall {
  return (table, count) => {
    const sent = sendmmsg(fd, table.pointer, count, 0);
    return sent < 0 ? -errno() : sent;
  };
}

/** What became of the first `count` packets. A count of 0 means that the OS is full. */
export interface Outcome {
  count: number;
  error?: Error;
}

/** One for the process, as it is in use only during a call. */
let sharedTable: MessageTable | undefined;

/**
 * Sends many packets in one system call. With segmentation offload, a run of packets of one size and destination also
 * crosses the kernel's stack as one message, to be cut apart by the driver or the card.
 */
export class BatchSender {
  /** The descriptor's own TOS. A packet with another says so in a control message. */
  tos = 0;

  readonly #table = (sharedTable ??= new MessageTable(BATCH, STAGING_BYTES));
  /** How many packets each staged message holds. */
  readonly #runs = new Uint8Array(BATCH);
  readonly #sockaddrs = new Map<string, Buffer>();
  readonly #packetInfos = new Map<string, Buffer>();
  /** Addresses with a zone, whose encodings hold an interface's index and so serve for one batch only. */
  readonly #zoned: string[] = [];
  /** How many of the next packets go one by one, because the kernel refused them as a run. */
  #unsegmented = 0;

  constructor(
    private readonly call: SendCall,
    private readonly bound: Address,
    private offload: boolean,
  ) {}

  send(packets: Fifo<QueuedPacket>, limit: number): Outcome {
    if (this.#zoned.length > 0) this.#forgetZones();
    for (;;) {
      let messages: number;
      try {
        messages = this.#stage(packets, Math.min(limit, BATCH));
      } catch (error) {
        return this.#outcome(1, error as Error);
      }
      let result = this.call(this.#table, messages);
      if (result < 0 && BAD_SOURCE.includes(-result)) result = this.#retryWithoutSource(packets.peek()!) ?? result;
      if (result >= 0) {
        let count = 0;
        for (let slot = 0; slot < result; slot++) count += this.#runs[slot]!;
        return this.#outcome(count);
      }
      if (result === -EINTR) continue;
      if (result === -EAGAIN) return this.#outcome(0);
      if (this.#runs[0] === 1) return this.#outcome(1, systemError('send', packets.peek()!.address, -result));
      // Offload can pass its probe and still fail on a route whose device cannot do it.
      if (result === -EIO || result === -EINVAL) this.offload = false;
      this.#unsegmented = this.#runs[0]!;
    }
  }

  /** Sends the first message again from the route's address. Only if that works was its own source at fault. */
  #retryWithoutSource(first: QueuedPacket): number | undefined {
    if (!first.source?.usable) return undefined;
    this.#control(0, { ...first, source: undefined }, this.#runs[0]!);
    const result = this.call(this.#table, 1);
    if (result > 0) first.source.usable = false;
    return result;
  }

  #forgetZones(): void {
    for (const host of this.#zoned.splice(0)) {
      this.#sockaddrs.delete(host);
      this.#packetInfos.delete(host);
    }
  }

  #outcome(count: number, error?: Error): Outcome {
    this.#unsegmented = Math.max(0, this.#unsegmented - count);
    return { count, error };
  }

  /** Fills the table, and returns the number of messages. Throws if the first packet cannot be sent. */
  #stage(packets: Fifo<QueuedPacket>, limit: number): number {
    const { payloads } = this.#table;
    let slot = 0;
    for (let next = 0, end = 0; next < limit && end + MAX_UDP_PAYLOAD <= payloads.length; slot++) {
      const first = packets.at(next)!;
      try {
        if (first.data.length > MAX_UDP_PAYLOAD) throw systemError('send', first.address, EMSGSIZE);
        this.#address(slot, first.address);
      } catch (error) {
        if (slot > 0) break;
        throw error;
      }
      const run = this.offload && next >= this.#unsegmented ? runLength(packets, next, limit) : 1;
      const start = end;
      for (const stop = next + run; next < stop; next++) {
        const { data } = packets.at(next)!;
        payloads.set(data, end);
        end += data.length;
      }
      this.#runs[slot] = run;
      this.#table.setPayload(slot, start, end - start);
      this.#control(slot, first, run);
    }
    return slot;
  }

  #address(slot: number, address: Address): void {
    const { bytes, words } = this.#table;
    const sockaddr = this.#sockaddrs.get(address[0]) ?? this.#encode(address);
    const port = checkInteger('port', address[1], 1, 65_535);
    const at = this.#table.name(slot) * 4;
    bytes.set(sockaddr, at);
    bytes[at + 2] = port >> 8;
    bytes[at + 3] = port;
    words[this.#table.header(slot) + HEADER.nameLength] = sockaddr.length;
  }

  #encode(address: Address): Buffer {
    const [host] = address;
    if (!canReach(this.bound[0], host)) throw wrongFamily(address, this.bound);
    if (this.#indexFor(host) === 0) throw systemError('send', address, ENODEV);
    const sockaddr = encodeSockaddr([unmapped(host), 0], domainOf(this.bound[0]));
    if (this.#sockaddrs.size >= MAX_CACHED_HOSTS) this.#sockaddrs.clear();
    this.#sockaddrs.set(host, sockaddr);
    return sockaddr;
  }

  /** The index of an address's zone: `undefined` if it has none, and 0 while the interface is away. */
  #indexFor(host: string): number | undefined {
    const zone = zoneOf(host);
    if (zone === undefined) return undefined;
    this.#zoned.push(host);
    return indexOfZone(zone);
  }

  /** The `in_pktinfo` or `in6_pktinfo` that makes a packet leave from `ip`. */
  #packetInfo(ip: string): Buffer {
    let info = this.#packetInfos.get(ip);
    if (info) return info;
    const ipv6 = familyOf(ip) === 6;
    info = Buffer.alloc(ipv6 ? 20 : 12);
    info.set(ipBytes(ip), ipv6 ? 0 : 4);
    if (ipv6) info.writeUInt32LE(this.#indexFor(ip) ?? 0, 16);
    if (this.#packetInfos.size >= MAX_CACHED_HOSTS) this.#packetInfos.clear();
    this.#packetInfos.set(ip, info);
    return info;
  }

  #control(slot: number, { data, address, tos, source }: QueuedPacket, run: number): void {
    const { bytes, words } = this.#table;
    const start = this.#table.control(slot);
    let end = start;
    // Some drivers refuse an offload of a single segment.
    if (run > 1) end = putControl(words, end, UDP_SEGMENT, 2, data.length);
    if (tos !== this.tos) end = putControl(words, end, familyOf(address[0]) === 6 ? IPV6_TCLASS : IP_TOS, 4, tos);
    if (source?.usable) {
      const info = this.#packetInfo(source.ip);
      const value = (end + CONTROL.value) * 4;
      end = putControl(words, end, familyOf(source.ip) === 6 ? IPV6_PKTINFO : IP_PKTINFO, info.length, 0);
      bytes.set(info, value);
    }
    words[this.#table.header(slot) + HEADER.controlLength] = (end - start) * 4;
  }
}

/** How many packets from `start` can be one segmented message: all are alike, but the last may be shorter. */
function runLength(packets: Fifo<QueuedPacket>, start: number, limit: number): number {
  const { data, address, tos, source } = packets.at(start)!;
  const most = Math.min(limit - start, MAX_SEGMENTS, Math.floor(MAX_SEGMENTED_BYTES / data.length));
  let run = 1;
  while (run < most) {
    const packet = packets.at(start + run)!;
    const size = packet.data.length;
    if (size === 0 || size > data.length || packet.tos !== tos) break;
    if (packet.source !== source || !sameAddress(packet.address, address)) break;
    run++;
    if (size < data.length) break;
  }
  return run;
}

/** Writes a `cmsghdr` and its value, and returns where the next one goes. */
function putControl(words: Uint32Array, at: number, option: SocketOption, size: number, value: number): number {
  const length = CONTROL.value * 4 + size;
  words[at + CONTROL.length] = length;
  words[at + CONTROL.length + 1] = 0;
  words[at + CONTROL.level] = option[0];
  words[at + CONTROL.type] = option[1];
  words[at + CONTROL.value] = value;
  return at + controlWords(length);
}
