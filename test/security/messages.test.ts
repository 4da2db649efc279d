import { randomBytes } from 'node:crypto';
import { inspect } from 'node:util';
import { describe, expect, test } from 'vitest';
import { DatagramSocket, generateIdentity, generateKey, MemoryNetwork, MessageSocket } from '../../src/index.js';

const key = generateKey();
const [alpha, bravo, charlie] = [generateIdentity(), generateIdentity(), generateIdentity()];
const [A, B, C, X] = [1, 2, 3, 9].map((host) => [`10.0.0.${host}`, 7000] as const);
const text = Buffer.from('attack at dawn '.repeat(2000));
const MINUTE = 60_000;

const IDENTITIES = {
  a: { identity: alpha, peers: [{ publicKey: bravo.publicKey, address: B }] },
  b: { identity: bravo, peers: [{ publicKey: alpha.publicKey }] },
  stranger: { identity: charlie, peers: [{ publicKey: bravo.publicKey, address: B }] },
};
const MODES = {
  'a network key': { a: { key }, b: { key }, stranger: { key: generateKey() } },
  identities: IDENTITIES,
  'identities and a key': {
    a: { ...IDENTITIES.a, key },
    b: { ...IDENTITIES.b, key },
    stranger: { key },
  },
};

/** Runs a scenario between sockets `a` and `b` in virtual time, and checks that it leaves nothing behind. */
async function scenario(mode, linkOptions, play) {
  const network = new MemoryNetwork({ seed: 1 });
  const link = network.link([A[0], C[0], X[0]], [B[0]], { profile: 'satcom', ...linkOptions });
  const wire: { data: Buffer; from; to }[] = [];
  network.intercept((packet) => void wire.push(packet), 'sent');
  const sockets: MessageSocket[] = [];
  const open = async (bind, options) => {
    const socket = await MessageSocket.open({ bind, carrier: network.host(bind[0]), profile: 'satcom', ...options });
    const [got, events] = [[], []];
    socket.messages$.subscribe((message) => got.push(message));
    socket.events$.subscribe((event) => events.push(event));
    sockets.push(socket);
    return Object.assign(socket, { got, events });
  };
  await network.run(async () => {
    await play({ network, link, wire, open, a: await open(A, mode.a), b: await open(B, mode.b) });
    await Promise.all(sockets.map((socket) => socket.abort()));
    await network.sleep(MINUTE);
  });
  expect(network.pending).toBe(0);
}

const dataOf = (socket) => socket.got.map(({ data }) => data.toString());

describe.each(Object.entries(MODES))('messages with %s', (_, mode) => {
  test('cross a lossy link within the MTU, with their TOS and no plaintext', () =>
    scenario({ ...mode, a: { ...mode.a, tos: 184 } }, { loss: 0.3, duplicate: 0.1 }, async ({ a, b, link, wire }) => {
      await a.send(text, B);
      await b.send('roger', b.got[0].address);
      expect([dataOf(a), dataOf(b)]).toEqual([['roger'], [String(text)]]);
      expect(b.got[0]).toMatchObject({ address: A });
      expect(b.got[0].publicKey).toBe(mode.a.identity?.publicKey);
      expect(Math.max(...wire.map(({ size }) => size))).toBeLessThanOrEqual(512);
      expect(link.forward.stats.tos).toEqual({ 184: link.forward.stats.packets });
      expect(wire.some(({ data }) => data.includes('at dawn') || (data[0] >= 0x80 && data[0] < 0xc0))).toBe(false);
    }));

  test('changed, cut, repeated and reflected packets deliver nothing and disturb no transfer', async () => {
    const finished: number[] = [];
    for (const meddle of [false, true]) {
      await scenario(mode, {}, async ({ network, a, b }) => {
        let count = 0;
        network.intercept(({ data, from, to }) => {
          if (!meddle) return;
          const changed = Buffer.from(data);
          changed[++count % data.length] ^= 1 << (count % 8);
          const copies = [
            { data: changed, from, to },
            { data: data.subarray(0, count % data.length), from, to },
            { data, from: to, to: from },
          ];
          network.scheduler.schedule(() => copies.forEach((copy) => network.inject(copy)));
          network.scheduler.schedule(() => [from, X].forEach((from) => network.inject({ data, from, to })), 3000);
        }, 'sent');
        await Promise.all([a.send(text, B), a.send('position', B, { delivery: 'best-effort' })]);
        finished.push(network.now());
        await network.sleep(MINUTE);
        expect([dataOf(a), dataOf(b).sort()]).toEqual([[], [String(text), 'position']]);
        expect([a.stats.retransmissions, b.stats.malformed, b.stats.duplicates]).toEqual([0, 0, 0]);
        expect(b.stats.security.unauthentic > 100 && b.stats.security.repeated > 100).toBe(meddle);
      });
    }
    expect(finished[1]).toBe(finished[0]);
  });

  test('copies that outrun some packets from another address deliver nothing twice', () =>
    scenario(mode, {}, async ({ network, a, b }) => {
      let count = 0;
      network.intercept(({ data, to }) => {
        if (count++ % 3 === 0) network.scheduler.schedule(() => network.inject({ data, from: X, to }), 500);
      }, 'sent');
      for (const message of ['first', text, 'last']) await a.send(message, B);
      await network.sleep(MINUTE);
      expect(dataOf(b)).toEqual(['first', String(text), 'last']);
    }));

  test('a stranger and a plain sender draw no answer and no state, and are reported at a bounded rate', () =>
    scenario(mode, {}, async ({ open, b }) => {
      const senders = [await open(C, { ...mode.stranger, deadline: MINUTE }), await open(X, { deadline: MINUTE })];
      for (const sent of await Promise.allSettled(senders.map((sender) => sender.send(text, B)))) {
        expect(sent.reason).toMatchObject({ code: 'ERR_PEER_UNREACHABLE' });
      }
      expect(b.stats).toMatchObject({ packetsSent: 0, senders: 0, messagesReceived: 0, malformed: 0 });
      const { unauthentic, unlisted } = b.stats.security;
      expect(unauthentic + unlisted).toBe(b.stats.packetsReceived);
      expect(b.events.length).toBeLessThanOrEqual(14);
      expect(b.events[0]).toMatchObject({
        type: 'authentication-failed',
        message: expect.stringContaining('the keys may differ'),
      });
    }));

  test('both ends may start at once', () =>
    scenario(mode, { loss: 0.1 }, async ({ a, b }) => {
      await Promise.all([a.send(text, B), b.send(text, A)]);
      expect([dataOf(a), dataOf(b)]).toEqual([[String(text)], [String(text)]]);
    }));

  test('either end may restart', () =>
    scenario(mode, {}, async ({ network, open, a, b }) => {
      await a.send('one', B);
      await b.abort();
      const newB = await open(B, mode.b);
      await network.sleep(5000);
      const start = network.now();
      await a.send('two', B);
      expect(network.now() - start).toBeLessThan(20_000);
      await a.abort();
      await (await open(A, mode.a)).send('three', B);
      expect([dataOf(b), dataOf(newB)]).toEqual([['one'], ['two', 'three']]);
    }));

  test('a transfer goes on when the sender changes its address', () =>
    scenario(mode, {}, async ({ network, a, b }) => {
      const sending = a.send(Buffer.alloc(200_000), B);
      await network.sleep(4000);
      // From now on A is behind a NAT that calls it X.
      network.intercept(({ data, from, to }) => {
        const moved = from[0] === A[0] ? { from: X, to } : to[0] === X[0] ? { from, to: A } : undefined;
        if (moved) network.scheduler.schedule(() => network.inject({ data, ...moved }), 550);
        return moved || to[0] === A[0] ? 'drop' : undefined;
      }, 'sent');
      await sending;
      expect(b.got.map(({ data, address }) => [data.length, address])).toEqual([[200_000, X]]);
      await b.send('roger', ['10.0.0.9', 7000]);
      expect([dataOf(a), b.stats.peers[0].address]).toEqual([['roger'], X]);
    }));

  test('a transfer resumes within seconds of a 10-minute outage', () =>
    scenario({ ...mode, a: { ...mode.a, deadline: 11 * MINUTE } }, {}, async ({ network, link, a, b }) => {
      const sending = a.send(Buffer.alloc(100_000), B);
      await network.sleep(3000);
      link.cut();
      await network.sleep(10 * MINUTE - 10_000);
      // Handshakes stay blocked, so only the old keys can serve.
      network.intercept(({ data }) => data[0] === 0xc2 && 'drop', 'sent');
      await network.sleep(10_000);
      link.restore();
      const start = network.now();
      await sending;
      expect([b.got.length, network.now() - start < 15_000]).toEqual([1, true]);
    }));

  test('an idle socket sends nothing, and shows no secret', () =>
    scenario(mode, {}, async ({ network, wire, a, b }) => {
      await a.send('one', B);
      const shown = inspect([a, a.stats, a.peers, b.events], { depth: 12, showHidden: true, getters: true });
      for (const secret of [key, alpha.secretKey]) expect(shown).not.toContain(secret.slice(14, 30));
      const sent = wire.length;
      await network.sleep(60 * MINUTE);
      expect(wire.length).toBe(sent);
      await a.send('two', B);
      expect(dataOf(b)).toEqual(['one', 'two']);
    }));

  test('a best-effort message sent just before close still goes', () =>
    scenario(mode, {}, async ({ network, a, b }) => {
      await a.send('last words', B, { delivery: 'best-effort' });
      await a.close();
      await network.sleep(5000);
      expect(dataOf(b)).toEqual(['last words']);
    }));

  test('cross real sockets, by name', async () => {
    const bind = ['127.0.0.1', 0] as const;
    await using b = await MessageSocket.open({ ...mode.b, bind });
    const address = ['localhost', b.address[1]] as const;
    const peers = mode.a.peers?.map(({ publicKey }) => ({ publicKey, address }));
    await using a = await MessageSocket.open({ ...mode.a, peers, bind });
    const data = randomBytes(300_000);
    await a.send(data, address);
    expect((await b.receive()).data.equals(data)).toBe(true);
  });
});

describe('a network key', () => {
  const mode = MODES['a network key'];

  test('costs no round trip, so it works on a one-way link', () =>
    scenario(mode, { back: { loss: 1 } }, async ({ network, a, b }) => {
      await a.send(text, B, { delivery: 'best-effort' });
      await network.sleep(5000);
      expect(dataOf(b)).toEqual([String(text)]);
    }));

  test("one peer's packets, redirected to another, do not mix with that one's transfer", () =>
    scenario(mode, {}, async ({ network, open, a, b }) => {
      const c = await open(['10.0.0.2', 7001], mode.b);
      await a.send('hello', B);
      network.intercept(({ data, from, to }) => {
        if (to[1] === 7001) network.scheduler.schedule(() => network.inject({ data, from, to: B }));
      }, 'sent');
      await Promise.all([a.send(text, B), a.send('for c alone', c.address)]);
      expect([dataOf(b), dataOf(c)]).toEqual([['hello', String(text)], ['for c alone']]);
    }));

  test("a DatagramSocket's packets are never read as messages", () =>
    scenario(mode, {}, async ({ network, b }) => {
      await using datagrams = await DatagramSocket.open({ bind: C, carrier: network.host(C[0]), key, rate: 100_000 });
      // From the 128th on, a fragment starts as a message packet does.
      await datagrams.send(Buffer.alloc(63_488), B);
      await network.sleep(5000);
      expect(b.stats).toMatchObject({ packetsSent: 0, malformed: 0, security: { unauthentic: 141 } });
    }));

  test('changes in mid-transfer', () =>
    scenario(mode, {}, async ({ network, a, b }) => {
      const next = generateKey();
      const sending = a.send(Buffer.alloc(300_000), B);
      for (const keys of [[key, next], [next, key], next]) {
        await network.sleep(2000);
        for (const socket of [a, b]) socket.setKey(keys);
      }
      await sending;
      expect([b.got.length, b.stats.security.unauthentic]).toEqual([1, 0]);
    }));
});

describe('identities', () => {
  test('get new keys in mid-transfer, and lose no packet', () =>
    scenario({ ...IDENTITIES, a: { ...IDENTITIES.a, rekeyAfter: 3000 } }, {}, async ({ wire, a, b }) => {
      await a.send(Buffer.alloc(500_000), B);
      expect(wire.filter(({ data }) => data[0] === 0xc3).length).toBeGreaterThan(2);
      expect([b.got.length, b.stats.security.unauthentic, a.stats.retransmissions]).toEqual([1, 0, 0]);
    }));

  test('a removed peer is cut off at once, in both directions, until it is listed again', () =>
    scenario(IDENTITIES, {}, async ({ network, a, b }) => {
      await a.send('hello', B);
      const outgoing = b.send(text, A).catch((error) => error);
      const incoming = a.send('under way', B);
      await network.sleep(100);
      void b.removePeer(alpha.publicKey);
      const { packetsSent } = b.stats;
      expect(await outgoing).toMatchObject({ code: 'ERR_UNKNOWN_PEER', maybeDelivered: false });
      await expect(b.send('more', A)).rejects.toThrow('no listed peer is at 10.0.0.1:7000');
      await network.sleep(MINUTE);
      expect([dataOf(b), b.stats.packetsSent, b.peers]).toEqual([['hello'], packetsSent, []]);
      await b.addPeer({ publicKey: alpha.publicKey });
      await incoming;
      expect([dataOf(b), b.peers]).toEqual([['hello', 'under way'], [{ publicKey: alpha.publicKey, address: A }]]);
    }));

  test('a message that never had a session rejects, and says that the peer does not have it', () =>
    scenario(IDENTITIES, { loss: 1 }, async ({ network, a }) => {
      const failure = { code: 'ERR_PEER_UNREACHABLE', maybeDelivered: false };
      await expect(a.send('now', B, { delivery: 'best-effort' })).rejects.toMatchObject(failure);
      expect(network.now()).toBeLessThan(30_000);
      await expect(a.send('ever', B)).rejects.toMatchObject(failure);
      expect(a.events).toEqual([{ type: 'unreachable', address: B, publicKey: bravo.publicKey }]);
    }));

  test('a peer is found again at its listed address after it has called from another and gone', () =>
    scenario(IDENTITIES, {}, async ({ network, open, a, b }) => {
      await a.send('one', B);
      await b.abort();
      const visitor = await open([B[0], 7001], IDENTITIES.b);
      await visitor.send('from elsewhere', A);
      await visitor.abort();
      const back = await open(B, IDENTITIES.b);
      await network.sleep(5000);
      await a.send('two', B);
      expect([a.got[0].address, dataOf(back)]).toEqual([[B[0], 7001], ['two']]);
    }));

  test('a message for a peer that was never found rejects as soon as that peer is removed', () =>
    scenario(IDENTITIES, { loss: 1 }, async ({ network, b }) => {
      const sending = b.send('anyone?', A).catch((error) => error);
      await network.sleep(100);
      await b.setPeers([]);
      expect([(await sending).code, network.now()]).toEqual(['ERR_UNKNOWN_PEER', 100]);
    }));

  test('a name that cannot be found fails only the call that gave it', () =>
    scenario(IDENTITIES, {}, async ({ network, b }) => {
      network.host(C[0], { name: 'charlie' });
      const [found, lost] = await Promise.allSettled([
        b.addPeer({ publicKey: charlie.publicKey, address: ['charlie', 7000] }),
        b.addPeer({ publicKey: generateIdentity().publicKey, address: ['nobody', 7000] }),
        b.removePeer(alpha.publicKey),
      ]);
      expect([found.status, lost.reason.code]).toEqual(['fulfilled', 'ENOTFOUND']);
      expect(b.peers).toEqual([{ publicKey: charlie.publicKey, address: C }]);
    }));

  test('a peer that is removed while its name is looked up stays removed', () =>
    scenario(IDENTITIES, {}, async ({ network, b }) => {
      network.host(C[0], { name: 'charlie' });
      const named = { publicKey: charlie.publicKey, address: ['charlie', 7000] };
      await Promise.all([b.addPeer(named), b.removePeer(charlie.publicKey)]);
      expect(b.peers).toEqual([{ publicKey: alpha.publicKey }]);
      await Promise.all([b.addPeer(named), b.setPeers([])]);
      expect(b.peers).toEqual([]);
    }));

  test('the handshake is not taken for part of the round trip', () =>
    scenario(IDENTITIES, {}, async ({ a }) => {
      await a.send('hello', B);
      expect(a.stats.peers[0].roundTrip).toBeLessThan(1200);
    }));
});

test.each([
  [{ key: 'correct horse battery staple!!!!' }, /^key is not a network key/],
  [{ key: null }, /^key is not a network key/],
  [{ key: Buffer.alloc(16) }, /^key must be 32 bytes, not 16$/],
  [{ key: [] }, /a list of 1 to 8/],
  [{ keyFile: key }, /^keyFile must be the path of a file, not the key itself$/],
  [{ keyFile: '/nonexistent/net.key' }, /cannot be read/],
  [{ identity: alpha.publicKey }, /is a public key, where/],
  [{ keys: [key] }, /^there is no option keys: use key$/],
  [{ key_file: 'net.key' }, /^there is no option key_file: use keyFile$/],
  [{ keyFiles: ['net.key'] }, /^there is no option keyFiles: use keyFile$/],
  [{ ...alpha }, /^there is no option secretKey: use identity$/],
  [{ peers: [] }, /needs an identity/],
  [{ identity: alpha, mtu: 130 }, /mtu must be at least 134 with an identity/],
  [{ identity: alpha, mtu: 153, bind: undefined }, /mtu must be at least 154 with an identity/],
])('a mistake in the keys never opens a socket (%#)', async (options, message) => {
  await expect(MessageSocket.open({ bind: ['127.0.0.1', 0], ...options })).rejects.toThrow(message);
});
