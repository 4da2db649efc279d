import type { Library } from './stage.js';

export const VIAS = ['message', 'datagram', 'stream'] as const;
export type Via = (typeof VIAS)[number];

type Address = readonly [string, number];

/** One end of a transfer on loopback, for a program that stands in for `tmw send` or `tmw listen`. */
export interface TransferLink {
  address: Address;
  send(record: Buffer): Promise<void>;
  records: AsyncIterator<Buffer>;
  close(): Promise<void>;
}

const HEADER_SIZE = 14;
const bind = ['127.0.0.1', 0];

/** Without a `peer`, it waits for one. */
export async function openLink(library: Library, via: Via, peer?: Address): Promise<TransferLink> {
  if (via === 'stream') return openStream(library, peer);
  const socket = await library[via === 'message' ? 'MessageSocket' : 'DatagramSocket'].open({ bind });
  async function* records() {
    for await (const { data, address } of socket) {
      peer ??= address;
      yield data;
    }
  }
  return {
    address: socket.address,
    send: (record) => socket.send(record, peer),
    records: records(),
    close: () => socket.close({ linger: 0 }),
  };
}

async function openStream(library: Library, peer?: Address): Promise<TransferLink> {
  const server = peer ? undefined : await library.StreamServer.listen(bind);
  const connection = peer ? library.StreamSocket.connect(peer) : server.accept();
  async function* records() {
    let unread = Buffer.alloc(0);
    for await (const chunk of await connection) {
      unread = Buffer.concat([unread, chunk]);
      while (unread.length >= HEADER_SIZE) {
        const size = HEADER_SIZE + unread.readUInt32BE(HEADER_SIZE - 4);
        if (unread.length < size) break;
        yield unread.subarray(0, size);
        unread = unread.subarray(size);
      }
    }
  }
  return {
    address: server?.address,
    send: async (record) => (await connection).write(record),
    records: records(),
    async close() {
      await (await connection).close();
      await server?.close();
    },
  };
}

/** The records up to the first of this type, or all if none comes. */
export async function readThrough(link: TransferLink, type: 'end' | 'receipt'): Promise<Buffer[]> {
  const records: Buffer[] = [];
  for (;;) {
    const { done, value } = await link.records.next();
    if (done) return records;
    records.push(value);
    if (value[5] === { end: 3, receipt: 5 }[type]) return records;
  }
}
