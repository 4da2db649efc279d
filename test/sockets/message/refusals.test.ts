import { describe, expect, test } from 'vitest';
import { MemoryNetwork } from '../../../src/emulation/memory/memory-network.js';
import { generateIdentity, generateKey, MessageSocket, NetworkRefusedError } from '../../../src/index.js';
import { CARRIERS, failureOf, seededBytes } from '../../support/worlds.js';
import { FAR, NEAR, onLink, TO } from './world.js';

const NO_ROUTE = ['10.9.9.9', 7000] as const;
const bestEffort = { delivery: 'best-effort' } as const;

/** Runs `body` with a sender whose OS refuses each packet for which `refuses` gives a code. */
function withFussyOs(refuses: (size: number, count: number) => string | undefined, body, options = {}) {
  const network = new MemoryNetwork({ seed: 1 });
  network.link(NEAR, FAR, { rate: 1e6, delay: 20 });
  const host = network.host(NEAR);
  const openPackets = host.openPackets.bind(host);
  let count = 0;
  host.openPackets = async (portOptions) => {
    const port = await openPackets(portOptions);
    const send = port.send.bind(port);
    port.send = (packet, done) => {
      const code = refuses(packet.data.length, ++count);
      if (!code) return send(packet, done);
      const error = Object.assign(new Error(`send ${code}`), { code });
      queueMicrotask(() => (port.errors$.next({ error, address: packet.address }), done(error)));
      return true;
    };
    return port;
  };
  return network.run(async () => {
    await using sender = await MessageSocket.open({ carrier: host, ...options });
    await using receiver = await MessageSocket.open({ carrier: network.host(FAR), bind: TO });
    await body({ network, sender, receiver });
  });
}

describe('a best-effort message that the OS refuses', () => {
  test.each([
    ['plain', {}],
    ['with a key', { key: generateKey() }],
  ])('rejects with the cause, %s', (_, near) =>
    onLink(
      {},
      async ({ sender }) => {
        for (const size of [10, 100_000]) {
          const error = await failureOf(sender.send(seededBytes(size), NO_ROUTE, bestEffort));
          expect(error).toBeInstanceOf(NetworkRefusedError);
          expect(error).toMatchObject({ code: 'ENETUNREACH', maybeDelivered: false, cause: { code: 'ENETUNREACH' } });
        }
        expect(sender.stats).toMatchObject({ messagesSent: 0, messagesFailed: 2, queuedBytes: 0 });
        expect(sender.stats.packetsSent).toBeLessThan(10);
      },
      { near },
    ),
  );

  test.each(CARRIERS.filter((name) => name !== 'memory'))('rejects on the %s carrier', async (carrier) => {
    await using socket = await MessageSocket.open({ carrier, bind: ['127.0.0.1', 0], mtu: 65_535 });
    // Loopback's own broadcast address needs a permission that no socket of ours asks for.
    const error = await failureOf(socket.send('all', ['127.255.255.255', 9], bestEffort));
    expect(error).toBeInstanceOf(NetworkRefusedError);
    expect(error.code).toBe(error.cause.code);
  });

  test('rejects although its short last packet went', () =>
    withFussyOs(
      (size) => (size > 400 ? 'EMSGSIZE' : undefined),
      async ({ sender }) => {
        expect((await failureOf(sender.send(seededBytes(600), TO, bestEffort))).code).toBe('EMSGSIZE');
        await sender.send('short', TO, bestEffort);
      },
    ));

  test('resolves, and arrives, if redundancy makes up for it', () =>
    withFussyOs(
      (_, count) => (count === 2 ? 'ENOBUFS' : undefined),
      async ({ sender, receiver }) => {
        await sender.send(seededBytes(1500), TO, { ...bestEffort, redundancy: 0.25 });
        expect((await receiver.receive()).data).toEqual(seededBytes(1500));
      },
    ));
});

describe('an assured message that fails', () => {
  const identities = { identity: generateIdentity(), peers: [{ publicKey: generateIdentity().publicKey }] };

  test.each([
    ['PeerUnreachableError', {}, {}],
    ['PeerUnreachableError', identities, {}],
    ['MessageExpiredError', {}, { expiresAfter: 1000 }],
  ])('names the last refusal in its %s', (name, near, options) =>
    onLink(
      {},
      async ({ sender }) => {
        const error = await failureOf(sender.send('report', NO_ROUTE, options));
        expect(error).toMatchObject({ name, cause: { code: 'ENETUNREACH' } });
        expect(error.message).toContain('ENETUNREACH');
      },
      { near: { deadline: 5000, ...near } },
    ),
  );

  test('names EMSGSIZE although probes pass', () =>
    withFussyOs(
      (size) => (size > 400 ? 'EMSGSIZE' : undefined),
      async ({ sender }) => {
        const error = await failureOf(sender.send(seededBytes(5000), TO));
        expect(error).toMatchObject({ name: 'PathMtuError', cause: { code: 'EMSGSIZE' } });
      },
    ));

  test('names no refusal that is over', () =>
    withFussyOs(
      (_, count) => (count === 1 ? 'ENETUNREACH' : undefined),
      async ({ sender, receiver }) => {
        await sender.send('first', TO);
        await receiver.abort();
        const error = await failureOf(sender.send('second', TO));
        expect([error.name, error.cause]).toEqual(['PeerUnreachableError', undefined]);
      },
      { deadline: 10_000 },
    ));
});
