import { TooLargeError } from '../../../operators/core/errors.js';

interface Peeked {
  /** All of the input if `whole`, and otherwise its first bytes. */
  head: Buffer;
  whole: boolean;
  /** The input from its start. */
  chunks: AsyncIterable<Buffer>;
}

/** Reads until the input ends or `enough` has come. */
export async function peek(
  input: AsyncIterable<Buffer>,
  enough: (read: Buffer[], size: number) => boolean,
): Promise<Peeked> {
  const iterator = input[Symbol.asyncIterator]();
  const read: Buffer[] = [];
  let size = 0;
  let next: IteratorResult<Buffer>;
  while (!(next = await iterator.next()).done) {
    read.push(next.value);
    if (enough(read, (size += next.value.length))) break;
  }
  const head = Buffer.concat(read);
  async function* chunks(): AsyncGenerator<Buffer> {
    if (head.length > 0) yield head;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return { head, whole: next.done === true, chunks: chunks() };
}

/** Each line as soon as it is complete, with its line break, so that the lines together are the input exactly. */
export async function* linesOf(input: AsyncIterable<Buffer>, limit: number): AsyncGenerator<Buffer> {
  let rest: Buffer = Buffer.alloc(0);
  for await (const chunk of input) {
    rest = Buffer.concat([rest, chunk]);
    for (let end = rest.indexOf('\n') + 1; end > 0; end = rest.indexOf('\n') + 1) {
      yield rest.subarray(0, end);
      rest = rest.subarray(end);
    }
    if (rest.length > limit) throw new TooLargeError('a line', rest.length, limit);
  }
  if (rest.length > 0) yield rest;
}
