type BufferView = new (memory: ArrayBufferLike, byteOffset: number, length: number) => Buffer;

const View = (Buffer as unknown as { [Symbol.species]: BufferView })[Symbol.species];

/** A Buffer on part of `memory`. It takes half the time of `subarray`, which counts when it runs for every packet. */
export function windowOn(memory: ArrayBufferLike, byteOffset: number, length: number): Buffer {
  return new View(memory, byteOffset, length);
}
