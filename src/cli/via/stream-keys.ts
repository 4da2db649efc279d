/** The first bytes of a TLS record that holds a handshake, and of one that holds an alert. */
const HANDSHAKE = Buffer.from([0x16, 0x03]);
const ALERT = Buffer.from([0x15, 0x03]);
const RECORD_HEADER = 5;
const ALERT_SIZE = RECORD_HEADER + 2;
const LONGEST_HELLO = 1024;
/** How a keyed stream's hello begins the name of its key. */
const KEY_NAME = 'tmw1-';

/** The peer speaks TLS, and this end has no key. */
export class KeyedPeerError extends Error {}

/** Passes on what a connection with no key receives, unless it is a keyed caller's hello or a keyed listener's alert. */
export async function* refuseKeyedPeer(chunks: AsyncIterable<Buffer>, peer: string): AsyncGenerator<Buffer> {
  let head: Buffer | undefined = Buffer.alloc(0);
  for await (const chunk of chunks) {
    if (!head) yield chunk;
    else {
      head = Buffer.concat([head, chunk]);
      const keyed = isKeyed(head);
      if (keyed) throw new KeyedPeerError(`${peer} uses a key, and this end has none: give both the same --key-file`);
      if (keyed === undefined) continue;
      yield head;
      head = undefined;
    }
  }
  if (head?.length) yield head;
}

/** Undefined while the bytes are too few to tell. */
function isKeyed(head: Buffer): boolean | undefined {
  const begins = (start: Buffer): boolean => head.subarray(0, 2).equals(start.subarray(0, head.length));
  if (!begins(HANDSHAKE) && !begins(ALERT)) return false;
  if (head.length < RECORD_HEADER) return undefined;
  const size = RECORD_HEADER + head.readUInt16BE(3);
  if (begins(ALERT) ? size !== ALERT_SIZE : size > LONGEST_HELLO) return false;
  if (head.length < size) return undefined;
  // A caller waits after its hello, so one with more behind it is a recording.
  return head.length === size && (begins(ALERT) || head.includes(KEY_NAME));
}
