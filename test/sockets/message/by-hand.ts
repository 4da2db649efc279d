import { writeVarint } from '../../../operators/core/varint.js';
import { FAR, NEAR, TO } from './world.js';

/** A socket with this draws the session 12345678, the first packet number 123456 and the token 1234. */
export const KNOWN_DRAWS = { random: () => 0x12345678 / 2 ** 32 };

/** Where hand-made packets come from. No socket is there. */
export const STRANGER = [NEAR, 9] as const;

/** From hexadecimal, with a space between fields. */
export function bytes(fields: string): Buffer {
  return Buffer.from(fields.replaceAll(' ', ''), 'hex');
}

export function fixed(value: number, size: number): string {
  return value.toString(16).padStart(2 * size, '0');
}

export function varint(value: number): string {
  const target = Buffer.alloc(7);
  return target.toString('hex', 0, writeVarint(target, 0, value));
}

/** The packets that `host` sends from now on, each with its time. */
export function tap(network, host: string) {
  const packets = [];
  network.intercept((packet) => {
    if (packet.from[0] === host) packets.push({ ...packet, data: Buffer.from(packet.data), at: network.now() });
  }, 'sent');
  return packets;
}

/** Hands packets to the receiver, and gives what it answers within a millisecond. */
export async function answersTo(network, ...packets: string[]): Promise<Buffer[]> {
  const answers = [];
  const stop = network.intercept(({ from, data }) => void (from[0] === FAR && answers.push(Buffer.from(data))), 'sent');
  for (const fields of packets) network.inject({ from: STRANGER, to: TO, data: bytes(fields) });
  await network.sleep(1);
  stop();
  return answers;
}
