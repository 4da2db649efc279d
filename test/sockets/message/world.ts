import { MemoryNetwork } from '../../../src/emulation/memory/memory-network.js';
import { MessageSocket } from '../../../src/sockets/message/message-socket.js';

export const NEAR = '10.0.0.1';
export const FAR = '10.0.0.2';
export const TO = [FAR, 7000] as const;

/** A sender and a receiver on one link in virtual time. `got` collects what arrives unless `collect` is false. */
export function onLink(
  link: object,
  body: (world) => Promise<void>,
  { seed = 1, near = {}, far = {}, collect = true } = {},
) {
  const network = new MemoryNetwork({ seed });
  const wire = network.link(NEAR, FAR, link);
  const sockets: MessageSocket[] = [];
  const got = [];
  async function open(host: string, options = {}) {
    const socket = await MessageSocket.open({ carrier: network.host(host), bind: ['', 7000], ...options });
    if (collect && host === FAR) socket.messages$.subscribe((message) => got.push({ ...message, at: network.now() }));
    sockets.push(socket);
    return socket;
  }
  return network.run(async () => {
    const [sender, receiver] = [await open(NEAR, near), await open(FAR, far)];
    const texts = () => got.map(({ data }) => data.toString());
    try {
      await body({ network, link: wire, sender, receiver, got, texts, open });
    } finally {
      await Promise.all(sockets.map((socket) => socket.abort()));
    }
  });
}

/** Drops the packets from `host` that `matches`, which is given each one and its count from 1. */
export function dropFrom(network: MemoryNetwork, host: string, matches: (count: number, packet) => boolean) {
  let count = 0;
  return network.intercept(
    (packet) => (packet.from[0] === host && matches(++count, packet) ? 'drop' : undefined),
    'sent',
  );
}

export function eventsOf(socket: MessageSocket, ...types: string[]) {
  const events = [];
  socket.events$.subscribe((event) => types.includes(event.type) && events.push(event));
  return events;
}

/** From now on, packets from `real` seem to come from `seeming`, and those to `seeming` reach `real`. */
export function disguise(network, real, seeming, delay: number) {
  return network.intercept(({ from, to, data }) => {
    const [out, back] = [`${from}` === `${real}`, `${to}` === `${seeming}`];
    if (!out && !back) return;
    const packet = { from: out ? seeming : from, to: back ? real : to, data: Buffer.from(data) };
    void network.sleep(delay).then(() => network.inject(packet));
    return 'drop';
  }, 'sent');
}
