import { generateIdentity, generateKey, MemoryNetwork, MessageSocket } from '../../src/index.js';

export const MINUTE = 60_000;
export const key = generateKey();
export const at = (index: number) => [`10.0.${Math.floor(index / 250)}.${(index % 250) + 1}`, 7000] as const;

const identities = [];
export const identityOf = (index: number) => (identities[index] ??= generateIdentity());

/** The options of node `index`, which lists these others with their addresses. */
export const listing = (index: number, others: number[]) => ({
  identity: identityOf(index),
  peers: others.map((other) => ({ publicKey: identityOf(other).publicKey, address: at(other) })),
});

/** Runs a scenario in virtual time. `open` gives node `index`, whose messages collect in its `got`. */
export function withNodes(play: (world) => Promise<void>): Promise<void> {
  const network = new MemoryNetwork({ seed: 1 });
  const sockets: MessageSocket[] = [];
  const initiations: { at: number; to }[] = [];
  network.intercept(({ data, to }) => void (data[0] === 0xc2 && initiations.push({ at: network.now(), to })), 'sent');
  const open = async (index: number, options = {}) => {
    const socket = await MessageSocket.open({ bind: ['', 7000], carrier: network.host(at(index)[0]), ...options });
    const got: string[] = [];
    socket.messages$.subscribe(({ data }) => got.push(String(data)));
    sockets.push(socket);
    return Object.assign(socket, { got });
  };
  const timed = async (work: () => Promise<unknown>) => {
    const start = network.now();
    await work();
    return network.now() - start;
  };
  return network.run(() =>
    play({ network, open, initiations, timed }).finally(() => Promise.all(sockets.map((socket) => socket.abort()))),
  );
}
