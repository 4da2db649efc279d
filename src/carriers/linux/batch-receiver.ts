import { constants } from 'node:os';
import type { Address, Datagram } from '../../../operators/core/datagram.js';
import { windowOn } from '../../../operators/core/window-on.js';
import { declare, errno, IP_PKTINFO, IPV6_PKTINFO, systemError, type SocketOption } from './libc.js';
import { CONTROL, CONTROL_WORDS, controlWords, HEADER, MessageTable } from './message-table.js';
import { decodeIpv6, decodeSockaddr, SOCKADDR_SIZE } from './sockaddr.js';
import { UDP_GRO } from './udp-options.js';

const SLOTS = 32;
/** Holds the largest UDP payload, and the largest run that the kernel coalesces. */
const SLOT_BYTES = 2 ** 16;
const MAX_CACHED_PATHS = 4096;
/** Milliseconds for which an interface's index is taken to mean the same name. */
const ZONE_LIFETIME = 1000;
const NAME_WORDS = SOCKADDR_SIZE / 4;
/** An `in6_pktinfo`. An `in_pktinfo` has three. */
const DESTINATION_WORDS = 5;

const { EAGAIN, EINTR } = constants.errno;

const recvmmsg = declare<[number, bigint, number, number, null]>('int recvmmsg(int, void *, uint32_t, int, void *)');

/** One for the process, as all is used or copied before the next call. Only the pages written to take memory. */
let sharedTable: MessageTable | undefined;

function createTable(): MessageTable {
  const table = new MessageTable(SLOTS, SLOTS * SLOT_BYTES);
  for (let slot = 0; slot < SLOTS; slot++) {
    table.setPayload(slot, slot * SLOT_BYTES, SLOT_BYTES);
    makeRoom(table, slot);
  }
  return table;
}

/** The kernel overwrites these sizes with what it used. */
function makeRoom(table: MessageTable, slot: number): void {
  table.words[table.header(slot) + HEADER.nameLength] = SOCKADDR_SIZE;
  table.words[table.header(slot) + HEADER.controlLength] = CONTROL_WORDS * 4;
}

/** A packet's sender, and the address that it came to if that is known and is this host's alone. */
interface Path {
  address: Address;
  destination: string | undefined;
}

/** Reads many packets in one system call, and cuts apart those that the kernel coalesced (UDP_GRO). */
export class BatchReceiver {
  readonly #table = (sharedTable ??= createTable());
  readonly #paths = new Map<string, Path>();
  /** The latest message's socket address and destination, as the kernel gave them. */
  readonly #key = new Uint32Array(NAME_WORDS + DESTINATION_WORDS);
  readonly #keyBytes = Buffer.from(this.#key.buffer);
  #lastPath: Path | undefined;
  #zonesUntil = Infinity;
  /** Packets are cut from one block after another, as allocating each would cost more than receiving it. */
  #block = Buffer.alloc(0);
  #blockUsed = 0;

  constructor(
    private readonly fd: number,
    private readonly deliver: (packet: Datagram) => void,
    /** Whether packets may be views of the table, which the next batch overwrites. */
    private readonly lends = false,
    /** Hears which address a sender called, before its packets are delivered. */
    private readonly heard?: (sender: Address, destination: string) => void,
  ) {}

  /** Delivers one batch. Returns whether the OS may have more. */
  receive(): boolean {
    const table = this.#table;
    const messages = recvmmsg(this.fd, table.pointer, SLOTS, 0, null);
    if (messages < 0) {
      const number = errno();
      if (number !== EAGAIN && number !== EINTR) throw systemError('recvmmsg', undefined, number);
      return number === EINTR;
    }
    if (this.#zonesUntil !== Infinity && performance.now() >= this.#zonesUntil) this.#forgetPaths();
    let previous: Path | undefined;
    for (let slot = 0; slot < messages; slot++) {
      const length = table.words[table.header(slot) + HEADER.length]!;
      const segmentSize = this.#control(slot, UDP_GRO);
      const stride = (segmentSize && table.words[segmentSize]) || length;
      const path = this.#path(slot);
      const { address, destination } = path;
      if (path !== previous && destination !== undefined) this.heard?.(address, destination);
      previous = path;
      makeRoom(table, slot);
      let start = this.lends ? table.payloads.byteOffset + slot * SLOT_BYTES : this.#keep(slot, length);
      const end = start + length;
      const memory = (this.lends ? table.payloads : this.#block).buffer;
      do {
        const stop = Math.min(start + stride, end);
        this.deliver({ data: windowOn(memory, start, stop - start), address });
        start = stop;
      } while (start < end);
    }
    return messages === SLOTS;
  }

  /** Where the value of one of a message's control messages lies, or 0 if it has none of that kind. */
  #control(slot: number, kind: SocketOption): number {
    const { words } = this.#table;
    let at = this.#table.control(slot);
    const end = at + words[this.#table.header(slot) + HEADER.controlLength]! / 4;
    for (; at < end; at += controlWords(words[at + CONTROL.length]!)) {
      if (words[at + CONTROL.level] === kind[0] && words[at + CONTROL.type] === kind[1]) return at + CONTROL.value;
    }
    return 0;
  }

  /** Copies a message into the block, and returns where. */
  #keep(slot: number, length: number): number {
    if (this.#blockUsed + length > this.#block.length) {
      this.#block = Buffer.allocUnsafeSlow(SLOT_BYTES);
      this.#blockUsed = 0;
    }
    const start = this.#blockUsed;
    this.#blockUsed += this.#table.payloads.copy(this.#block, start, slot * SLOT_BYTES, slot * SLOT_BYTES + length);
    return start;
  }

  #path(slot: number): Path {
    const nameWords = this.#table.words[this.#table.header(slot) + HEADER.nameLength]! / 4;
    const ipv4 = this.#control(slot, IP_PKTINFO);
    const ipv6 = ipv4 ? 0 : this.#control(slot, IPV6_PKTINFO);
    const infoWords = ipv4 ? 3 : ipv6 ? DESTINATION_WORDS : 0;
    const sameSender = this.#putKey(0, this.#table.name(slot), nameWords);
    const sameDestination = this.#putKey(NAME_WORDS, ipv4 || ipv6, infoWords);
    if (sameSender && sameDestination && this.#lastPath) return this.#lastPath;

    const key = this.#keyBytes.toString('latin1', 0, (NAME_WORDS + infoWords) * 4);
    let path = this.#paths.get(key);
    if (!path) {
      if (this.#paths.size >= MAX_CACHED_PATHS) this.#forgetPaths();
      const info = this.#keyBytes.subarray(SOCKADDR_SIZE);
      const destination = ipv4 ? ipv4Destination(info) : ipv6 ? ipv6Destination(info) : undefined;
      this.#paths.set(key, (path = { address: decodeSockaddr(this.#keyBytes), destination }));
      if (path.address[0].includes('%') || destination?.includes('%')) {
        this.#zonesUntil = Math.min(this.#zonesUntil, performance.now() + ZONE_LIFETIME);
      }
    }
    return (this.#lastPath = path);
  }

  /** Copies words of the table into the key. Returns whether it had them already. */
  #putKey(to: number, from: number, count: number): boolean {
    const { words } = this.#table;
    let same = true;
    for (let word = 0; word < count; word++) {
      same &&= this.#key[to + word] === words[from + word];
      this.#key[to + word] = words[from + word]!;
    }
    return same;
  }

  #forgetPaths(): void {
    this.#paths.clear();
    this.#lastPath = undefined;
    this.#zonesUntil = Infinity;
  }
}

/** An `in_pktinfo` has the address to answer from and then the header's, which differ for broadcast and multicast. */
function ipv4Destination(info: Buffer): string | undefined {
  return info.readUInt32LE(4) === info.readUInt32LE(8) ? info.subarray(8, 12).join('.') : undefined;
}

function ipv6Destination(info: Buffer): string | undefined {
  if (info[0] === 0xff) return undefined;
  const linkLocal = (info.readUInt16BE(0) & 0xffc0) === 0xfe80;
  return decodeIpv6(info.subarray(0, 16), linkLocal ? info.readUInt32LE(16) : 0);
}
