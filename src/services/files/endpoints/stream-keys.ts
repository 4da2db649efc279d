import { isKeyedGreeting } from '../../../security/tls-connection.js';
import { peek } from '../chunks.js';
import { FilesError } from '../errors.js';

/** The first bytes of a TLS record that holds a handshake. */
const HANDSHAKE = Buffer.from([0x16, 0x03]);
const RECORD_HEADER = 5;
const LONGEST_GREETING = 1024;

/** The caller speaks TLS, and this end has no key. */
export class KeyedPeerError extends FilesError {}

/** Passes on what a connection with no key receives, unless that is a keyed caller's greeting, which is nobody's data. */
export async function* refuseKeyedPeer(stream: AsyncIterable<Buffer>, peer: string): AsyncGenerator<Buffer> {
  const { head, chunks } = await peek(stream, (read) => isKeyed(Buffer.concat(read)) !== undefined);
  if (isKeyed(head)) throw new KeyedPeerError('ERR_KEYED_PEER', `${peer} uses a key, and this end has none`);
  yield* chunks;
}

/** Undefined while the bytes are too few to tell. */
function isKeyed(head: Buffer): boolean | undefined {
  if (!head.subarray(0, HANDSHAKE.length).equals(HANDSHAKE.subarray(0, head.length))) return false;
  if (head.length < RECORD_HEADER) return undefined;
  const size = RECORD_HEADER + head.readUInt16BE(3);
  if (size > LONGEST_GREETING) return false;
  // A caller waits after its greeting, so one with more behind it is a recording.
  return head.length < size ? undefined : head.length === size && isKeyedGreeting(head);
}
