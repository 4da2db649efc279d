import { seededRandom } from '../../../../operators/core/random.js';
import { decodePacket } from '../../../../operators/message/wire/codec.js';
import { burstEndOf, turnOf } from '../../../../operators/message/wire/turns.js';
import { MemoryNetwork } from '../../../../src/emulation/memory/memory-network.js';
import { MessageSocket } from '../../../../src/sockets/message/message-socket.js';

export const VHF = { rate: 9600, keyUp: 300 };
/** Milliseconds on the air of a full packet there. */
export const PACKET = 427;

/** Station 0 is the post. */
export const at = (station: number) => [`10.0.0.${station + 1}`, 7000] as const;
const stationOf = ([host]) => Number(host.split('.')[3]) - 1;

export function noise(size: number, seed = 1): Buffer {
  const random = seededRandom(seed);
  return Buffer.from(Uint8Array.from({ length: size }, () => random() * 256));
}

export const median = (values: number[]) => values.toSorted((a, b) => a - b)[values.length >> 1];

/**
 * Stations on one radio channel in virtual time, each told its rate and key-up. With `hidden`, each hears the post alone.
 * `sent` has every plain packet, and `got` what each station received.
 */
export function onChannel(
  body: (world) => Promise<unknown>,
  {
    seed = 1,
    stations = 2,
    hidden = false,
    channel = {},
    options = (() => ({})) as (station: number) => object,
    collect = true,
  } = {},
) {
  const network = new MemoryNetwork({ seed });
  const hosts = Array.from({ length: stations }, (_, station) => network.host(at(station)[0]));
  const hears = hidden ? hosts.slice(1).map((host) => [hosts[0], host]) : undefined;
  const air = network.channel(hosts, { ...VHF, ...channel, hears });
  const sent = [];
  let dropping: (packet) => boolean = () => false;
  network.intercept(({ from, to, data, size }) => {
    const packet = decodePacket({ data, address: from });
    const mark = packet.chunks && burstEndOf(packet);
    const turn = packet.turn === undefined ? undefined : turnOf(packet.turn);
    const entry = { from: stationOf(from), to: stationOf(to), at: network.now(), size, mark, turn };
    sent.push({ ...entry, type: packet.type, asks: packet.wantsAck === true });
    return dropping(sent.at(-1)) ? 'drop' : undefined;
  });
  /** Drops the first `count` packets that match. */
  const drop = (matches, count = 1) => void (dropping = (packet) => matches(packet) && count-- > 0);

  const got = hosts.map(() => []);
  const opened = [];
  async function open(station: number) {
    const { rate, keyUp } = air.settings;
    const socket = await MessageSocket.open({
      carrier: hosts[station],
      bind: ['', 7000],
      rate,
      keyUp,
      ...options(station),
    });
    if (collect) socket.messages$.subscribe((message) => got[station].push({ ...message, at: network.now(), socket }));
    opened.push(socket);
    return socket;
  }
  return network.run(async () => {
    const sockets = [];
    for (const station of hosts.keys()) sockets.push(await open(station));
    try {
      return await body({ network, air, sockets, sent, got, drop, open });
    } finally {
      await Promise.all(opened.map((socket) => socket.abort()));
    }
  });
}

/** The share of the channel's rate that so many bytes make up over so many milliseconds. */
export const goodput = (bytes: number, time: number, rate = VHF.rate) => (bytes * 8000) / time / rate;
