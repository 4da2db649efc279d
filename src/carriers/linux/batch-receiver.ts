import { constants } from 'node:os';
import type { Address, Datagram } from '../../../operators/core/datagram.js';
import { windowOn } from '../../../operators/datagram/window-on.js';
import { declare, errno, systemError } from './libc.js';
import { CONTROL_WORDS, HEADER, MessageTable } from './message-table.js';
import { decodeSockaddr, SOCKADDR_SIZE } from './sockaddr.js';
import { UDP_GRO } from './udp-options.js';

const SLOTS = 32;
/** Holds the largest UDP payload, and the largest run that the kernel coalesces. */
const SLOT_BYTES = 2 ** 16;
const MAX_CACHED_SENDERS = 4096;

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

/** Reads many packets in one system call, and cuts apart those that the kernel coalesced (UDP_GRO). */
export class BatchReceiver {
  readonly #table = (sharedTable ??= createTable());
  readonly #senders = new Map<string, Address>();
  readonly #lastName = new Uint32Array(SOCKADDR_SIZE / 4);
  #lastSender: Address | undefined;
  /** Packets are cut from one block after another, as allocating each would cost more than receiving it. */
  #block = Buffer.alloc(0);
  #blockUsed = 0;

  constructor(
    private readonly fd: number,
    private readonly deliver: (packet: Datagram) => void,
    /** Whether packets may be views of the table, which the next batch overwrites. */
    private readonly lends = false,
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
    for (let slot = 0; slot < messages; slot++) {
      const length = table.words[table.header(slot) + HEADER.length]!;
      const stride = this.#stride(slot) || length;
      const address = this.#sender(slot);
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

  /** The size of each packet of a coalesced message, or 0 for a plain one. */
  #stride(slot: number): number {
    const { words } = this.#table;
    if (words[this.#table.header(slot) + HEADER.controlLength] === 0) return 0;
    const at = this.#table.control(slot);
    return words[at + 2] === UDP_GRO[0] && words[at + 3] === UDP_GRO[1] ? words[at + 4]! : 0;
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

  #sender(slot: number): Address {
    const { words, bytes } = this.#table;
    const at = this.#table.name(slot);
    const size = words[this.#table.header(slot) + HEADER.nameLength]!;
    let same = true;
    for (let word = 0; word < size / 4; word++) {
      same &&= this.#lastName[word] === words[at + word];
      this.#lastName[word] = words[at + word]!;
    }
    if (same && this.#lastSender) return this.#lastSender;

    const key = bytes.toString('latin1', at * 4, at * 4 + size);
    let sender = this.#senders.get(key);
    if (!sender) {
      if (this.#senders.size >= MAX_CACHED_SENDERS) this.#senders.clear();
      this.#senders.set(key, (sender = decodeSockaddr(bytes, at * 4)));
    }
    return (this.#lastSender = sender);
  }
}
