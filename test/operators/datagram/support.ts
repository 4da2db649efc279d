import { from, type OperatorFunction } from 'rxjs';
import { TestScheduler } from 'rxjs/testing';
import { expect } from 'vitest';
import type { Address, Datagram } from '../../../operators/core/datagram.js';

export const ALPHA: Address = ['10.0.0.1', 5005];
export const BRAVO: Address = ['10.0.0.2', 5005];

export const marbles = () => new TestScheduler((actual, expected) => expect(actual).toEqual(expected));

/** Built from the format's definition, not with the codec under test. */
export function packet(id: number, index: number, final: boolean, data: string | Buffer, address = ALPHA): Datagram {
  const header = Buffer.alloc(5);
  header.writeUIntLE(id * 4096 + (final ? 2048 : 0) + index, 0, 5);
  return { data: Buffer.concat([header, Buffer.from(data)]), address };
}

export const whole = (id: number, data: string | Buffer, address = ALPHA) => ({ id, data: Buffer.from(data), address });

/** What an operator emits at once for a source that emits at once. */
export function through<In, Out>(inputs: Iterable<In>, operator: OperatorFunction<In, Out>): Out[] {
  const outputs: Out[] = [];
  let failure: unknown;
  from(inputs)
    .pipe(operator)
    .subscribe({ next: (output) => outputs.push(output), error: (error) => (failure = error) });
  if (failure) throw failure;
  return outputs;
}

/** Bytes in which a misplaced fragment shows. */
export function patterned(size: number, salt = 0): Buffer {
  const data = Buffer.allocUnsafe(size);
  for (let index = 0; index < size; index++) data[index] = (index + salt) % 251;
  return data;
}
