import { defer, mergeMap, type OperatorFunction } from 'rxjs';
import { TooLargeError } from '../../../operators/core/errors.js';
import { Writer } from '../../../operators/core/varint.js';
import { MAX_SIZE } from '../patterns/pattern.js';
import { RecordDecoder } from './codec.js';
import type { WireRecord } from './records.js';

/** On a stream each record follows its size. */
export function withSize(record: Buffer): Buffer {
  return new Writer().varint(record.length).finish(record);
}

/** The records of a byte stream. Unlike `deframe` it hashes as bytes arrive, so a record of any size costs 1 KiB. */
export function streamRecords(): OperatorFunction<Buffer, WireRecord> {
  return (chunks$) =>
    defer(() => {
      let [size, weight] = [0, 1];
      let decoder: RecordDecoder | undefined;

      function* read(chunk: Buffer): Generator<WireRecord> {
        for (let offset = 0; offset < chunk.length;) {
          if (decoder) {
            const piece = chunk.subarray(offset, offset + decoder.missing);
            decoder.push(piece);
            offset += piece.length;
          } else {
            const byte = chunk[offset++]!;
            [size, weight] = [size + (byte & 0x7f) * weight, weight * 0x80];
            if (size > MAX_SIZE.stream || weight > 2 ** 35) throw new TooLargeError('a record', size, MAX_SIZE.stream);
            if (byte >= 0x80) continue;
            [decoder, size, weight] = [new RecordDecoder(size), 0, 1];
          }
          if (decoder.missing > 0) continue;
          const record = decoder.finish();
          decoder = undefined;
          if (record) yield record;
        }
      }
      return chunks$.pipe(mergeMap(read));
    });
}
