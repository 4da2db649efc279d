import { TooLargeError } from '../../../operators/core/errors.js';

export interface Peeked {
  /** All of the input if `whole`, and otherwise its first bytes. */
  head: Buffer;
  whole: boolean;
  /** The input from its start. */
  chunks: AsyncIterable<Buffer>;
}

/** Reads until the input ends or more than `limit` bytes have come. */
export async function peek(input: AsyncIterable<Buffer>, limit: number): Promise<Peeked> {
  const iterator = input[Symbol.asyncIterator]();
  const read: Buffer[] = [];
  let size = 0;
  while (size <= limit) {
    const next = await iterator.next();
    if (next.done) break;
    read.push(next.value);
    size += next.value.length;
  }
  const head = Buffer.concat(read);
  async function* chunks(): AsyncGenerator<Buffer> {
    if (head.length > 0) yield head;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return { head, whole: size <= limit, chunks: chunks() };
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
