import { decodeRecord, HEADER_SIZE, MAX_BODY, recordLength, startsAsRecord } from '../envelope.js';
import { BARE_STREAM, type Incoming } from './endpoint.js';

/** What one connection carries. Its first bytes tell whether that is records or bare data. */
export async function* partsOf(chunks: AsyncIterable<Buffer>): AsyncGenerator<Incoming> {
  const id = BARE_STREAM;
  let held: Buffer[] = [];
  let heldSize = 0;
  let needed = HEADER_SIZE;
  let offset = 0;
  let enveloped: boolean | undefined;

  for await (const chunk of chunks) {
    held.push(chunk);
    heldSize += chunk.length;
    if (enveloped === undefined) {
      enveloped = startsAsRecord(Buffer.concat(held));
      if (enveloped === false) yield { type: 'start', id, name: '' };
    }
    if (enveloped === false) {
      for (const data of held.splice(0)) {
        yield { type: 'data', id, offset, data };
        offset += data.length;
      }
    }
    while (enveloped && heldSize >= needed) {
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

  if (enveloped === undefined) {
    yield { type: 'start', id, name: '' };
    yield { type: 'data', id, offset, data: Buffer.concat(held) };
    offset = heldSize;
  }
  if (!enveloped) yield { type: 'end', id, size: offset, digest: Buffer.alloc(0) };
}
