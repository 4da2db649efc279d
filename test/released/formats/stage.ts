import crypto from 'node:crypto';
import { syncBuiltinESMExports } from 'node:module';
import { bytes } from './fixtures.js';

/*
 * A scene is a few programs that talk on one channel, in virtual time. A release plays all of them, and every packet is
 * recorded. Today's code then plays one at a time, and hears the recording in place of the others.
 */

/** The exports of a release, or of today's code. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a release is loaded at run time
export type Library = Record<string, any>;

export interface Props {
  library: Library;
  /** The options that put a socket on this role's host. */
  socket: { carrier: unknown; random: () => number };
  /** Waits until so many milliseconds into the scene. */
  until(time: number): Promise<void>;
}

export interface Role {
  /** Resolves with what the program's user got. */
  play(props: Props): Promise<unknown>;
  /**
   * How many of its first packets must be the recorded ones, byte for byte. Lower it only for a change of tactics, such
   * as when to acknowledge, that the release is known to understand.
   */
  fixed?: number;
  /** Its recorded packets whose hex matches must be sent too, in any order. */
  repeats?: RegExp;
}

export interface Scene {
  description: string;
  /** The first is at 10.0.0.1, the second at 10.0.0.2, and so on. */
  roles: Record<string, Role>;
  /** Says of each packet, in the order sent, whether the recording loses it. */
  loses?(packet: { data: Buffer; to: readonly [string, number] }, index: number): boolean;
}

export interface Performance {
  /** Each is `MILLISECONDS FROM > TO HEX`, and then `lost` if it was. */
  packets: string[];
  outcomes: Record<string, unknown>;
}

const DELAY = 10;

const hostOf = (index: number) => `10.0.0.${index + 1}`;

export function parsePacket(line: string) {
  const [time, from, , to, hex, lost] = line.split(' ');
  const address = (text: string) => [text.split(':')[0], Number(text.split(':')[1])] as const;
  return { time: Number(time), from: address(from), to: address(to), data: bytes(hex), lost: lost !== undefined };
}

/** The payloads that one role sent, in hex. */
export function sentBy(scene: Scene, role: string, { packets }: Performance): string[] {
  const host = hostOf(Object.keys(scene.roles).indexOf(role));
  return packets.map(parsePacket).flatMap(({ from, data }) => (from[0] === host ? data.toString('hex') : []));
}

/** While `work` runs, `randomBytes` counts up from `first()`, so that keys and nonces repeat. */
async function withKnownSecrets<T>(first: () => number, work: () => T | Promise<T>): Promise<T> {
  const { randomBytes } = crypto;
  crypto.randomBytes = (size: number) => Buffer.from(Array.from({ length: size }, (_, index) => first() + index));
  syncBuiltinESMExports();
  try {
    return await work();
  } finally {
    crypto.randomBytes = randomBytes;
    syncBuiltinESMExports();
  }
}

/**
 * Plays every role, or only one against a recording. Each role draws the same random number every time, so its ids do
 * not depend on the order in which the code draws them.
 */
export async function perform(
  library: Library,
  scene: Scene,
  replay?: { role: string; packets: string[] },
): Promise<Performance> {
  const network = new library.MemoryNetwork({ seed: 1 });
  const names = Object.keys(scene.roles);
  const hosts = names.map((_, index) => network.host(hostOf(index)));
  network.channel(hosts, { delay: DELAY });
  const until = (time: number) => network.sleep(Math.max(0, time - network.now()));
  const { packets, outcomes }: Performance = { packets: [], outcomes: {} };

  let acting = 0;
  if (!replay) network.intercept((_, host) => void (acting = hosts.indexOf(host)), 'arrived');
  network.intercept((packet) => {
    const lost = !replay && scene.loses?.(packet, packets.length);
    const route = `${packet.from.join(':')} > ${packet.to.join(':')}`;
    packets.push(`${network.now()} ${route} ${packet.data.toString('hex')}${lost ? ' lost' : ''}`);
    return lost ? 'drop' : undefined;
  });

  async function play(name: string): Promise<void> {
    const index = names.indexOf(name);
    const wake = (time: number) => until(time).then(() => void (acting = index));
    await wake(index);
    const socket = { carrier: hosts[index], random: () => ((index + 1) * Math.SQRT2) % 1 };
    outcomes[name] = await scene.roles[name].play({ library, socket, until: wake });
  }

  if (replay) {
    for (const packet of replay.packets.map(parsePacket)) {
      if (packet.lost || packet.from[0] === hostOf(names.indexOf(replay.role))) continue;
      network.scheduler.schedule(() => network.inject(packet), packet.time + DELAY);
    }
  }
  await withKnownSecrets(
    () => 0x20 * (acting + 1),
    () => network.run(() => Promise.all((replay ? [replay.role] : names).map(play)), { limit: 600_000 }),
  );
  return { packets, outcomes };
}
