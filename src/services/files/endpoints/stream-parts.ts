import { peek } from '../chunks.js';
import { decodeRecord, HEADER_SIZE, MAX_BODY, recordLength, startsAsRecord } from '../envelope.js';
import { BARE_STREAM, type Incoming } from './endpoint.js';

/** What one connection carries. Its first bytes tell whether that is records or bare data. */
export async function* partsOf(stream: AsyncIterable<Buffer>): AsyncGenerator<Incoming> {
  const { head, chunks } = await peek(stream, (read) => startsAsRecord(Buffer.concat(read)) !== undefined);
  if (startsAsRecord(head)) return yield* recordsOf(chunks);
  const id = BARE_STREAM;
  let offset = 0;
  yield { type: 'start', id, name: '' };
  for await (const data of chunks) {
    yield { type: 'data', id, offset, data };
    offset += data.length;
  }
  yield { type: 'end', id, size: offset, digest: Buffer.alloc(0) };
}

async function* recordsOf(chunks: AsyncIterable<Buffer>): AsyncGenerator<Incoming, void> {
  let held: Buffer[] = [];
  let heldSize = 0;
  let needed = HEADER_SIZE;
  for await (const chunk of chunks) {
    held.push(chunk);
    heldSize += chunk.length;
    while (heldSize >= needed) {
      const bytes = held.length === 1 ? held[0]! : Buffer.concat(held);
      needed = recordLength(bytes);
      held = [bytes];
      if (!startsAsRecord(bytes) || needed > HEADER_SIZE + MAX_BODY) {
        yield decodeRecord(bytes.subarray(0, HEADER_SIZE));
        return;
      }
      if (bytes.length < needed) break;
      yield decodeRecord(bytes.subarray(0, needed));
      held = bytes.length > needed ? [bytes.subarray(needed)] : [];
      [heldSize, needed] = [bytes.length - needed, HEADER_SIZE];
    }
  }
}
