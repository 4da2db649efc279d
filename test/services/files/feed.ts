import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { monotonicScheduler } from '../../../operators/core/clock.js';
import { Receiver } from '../../../src/services/files/receiving/receiver.js';

export function recordsOf(id, name, ...pieces) {
  let size = 0;
  const data = pieces.map((piece) => ({
    type: 'data',
    id,
    offset: (size += piece.length) - piece.length,
    data: Buffer.from(piece),
  }));
  const digest = createHash('sha256').update(pieces.join('')).digest().subarray(0, 16);
  return [{ type: 'start', id, name, size }, ...data, { type: 'end', id, size, digest }];
}

export function listener(store, { count = Infinity, via = 'datagram', onReceipt = () => {} } = {}) {
  const receipts = [];
  const send = async ({ id, problem }) => void (receipts.push([id, problem]), onReceipt());
  const told = [];
  const reports = {
    began() {},
    stored() {},
    failed() {},
    refused: () => told.push('refused'),
    held: () => told.push('held'),
  };
  const endpoint = { send, activity() {}, scheduler: monotonicScheduler, options: { via, timeout: 1000 } };
  const receiver = new Receiver(endpoint, store, { count, ...reports });
  const feed = async (...parts) => {
    for (const part of parts) await receiver.handle(part, ['10.0.0.1', 1]);
  };
  return { receiver, receipts, told, feed };
}

export const plain = (data) => ({ type: 'plain', data: Buffer.from(data) });
export const contents = (folder) =>
  Object.fromEntries(readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), 'utf8')]));
