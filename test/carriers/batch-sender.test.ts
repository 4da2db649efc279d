import { constants } from 'node:os';
import { describe, expect, test } from 'vitest';
import { Fifo } from '../../operators/core/fifo.js';
import { BatchSender } from '../../src/carriers/linux/batch-sender.js';
import { libcUnavailable } from '../../src/carriers/linux/libc.js';
import { HEADER } from '../../src/carriers/linux/message-table.js';
import type { QueuedPacket } from '../../src/carriers/send-queue.js';

const { EAGAIN, EINTR, EINVAL, EIO, EMSGSIZE } = constants.errno;

/** A sender on a kernel that gives the scripted answers and then takes everything. Each call shows as its segment sizes. */
function scripted(answers: number[], offload = true) {
  const calls: number[][] = [];
  const sender = new BatchSender(
    (table, count) => {
      const segmentSize = (_, slot) =>
        table.words[table.header(slot) + HEADER.controlLength] && table.words[table.control(slot) + 4];
      calls.push(Array.from({ length: count }, segmentSize));
      return answers.shift() ?? count;
    },
    ['0.0.0.0', 1],
    offload,
  );
  function send(...sizes: number[]) {
    const packets = new Fifo<QueuedPacket>();
    for (const size of sizes)
      packets.push({ data: Buffer.alloc(size), address: ['127.0.0.1', 9], tos: 0, done: undefined });
    return sender.send(packets, sizes.length);
  }
  return { calls, send };
}

describe.skipIf(libcUnavailable())('BatchSender', () => {
  test('offloads runs, of at most 64 packets and 64 KiB, and never a single packet', () => {
    const { calls, send } = scripted([]);
    expect(send(484, 484, 47, 47, 100).count).toBe(5);
    send(...Array(65).fill(10));
    send(30_000, 30_000, 30_000);
    expect(calls).toEqual([
      [484, 0, 0],
      [10, 0],
      [30_000, 0],
    ]);
  });

  test('does not offload where the probe failed', () => {
    const { calls, send } = scripted([], false);
    send(10, 10);
    expect(calls).toEqual([[0, 0]]);
  });

  test.each([EIO, EINVAL])('after errno %i it resends the batch unsegmented and stops offloading', (errno) => {
    const { calls, send } = scripted([-errno]);
    expect(send(10, 10, 5)).toEqual({ count: 3 });
    send(10, 10);
    expect(calls).toEqual([[10], [0, 0, 0], [0, 0]]);
  });

  test('another error is traced to its packet, and offloading goes on', () => {
    const { calls, send } = scripted([-EMSGSIZE, -EMSGSIZE]);
    expect(send(2000, 5)).toMatchObject({ count: 1, error: { code: 'EMSGSIZE' } });
    send(5);
    send(10, 10);
    expect(calls).toEqual([[2000], [0, 0], [0], [10]]);
  });

  test('retries when interrupted, counts what a short call took, and reports a full kernel', () => {
    const { send } = scripted([-EINTR, 1, -EAGAIN]);
    expect(send(10, 10, 20, 20)).toEqual({ count: 2 });
    expect(send(20, 20)).toEqual({ count: 0 });
  });
});
