import { describe, expect, test } from 'vitest';
import { decodePacket, encodePacket } from '../../../operators/message/wire/codec.js';
import { generateIdentity, generateKey } from '../../../src/index.js';
import { seededTest, seedsFrom } from '../../soak/seeds.js';
import { failureOf, seededBytes } from '../../support/worlds.js';
import { disguise, dropFrom, eventsOf, FAR, NEAR, onLink, TO } from './world.js';

const OLD = [NEAR, 7000] as const;
const NEW = [NEAR, 7001] as const;
const STRANGER = [NEAR, 9000] as const;

/** A NAT at the receiver's end of the link. The function that it returns gives the sender a new outside port. */
function nat(network) {
  let outside = OLD;
  const injected = new WeakSet();
  const pass = (packet) => {
    const data = Buffer.from(packet.data);
    injected.add(packet.from);
    network.inject({ ...packet, data });
    return 'drop';
  };
  network.intercept(({ from, to, data }) => {
    if (injected.has(from) || outside === OLD) return;
    if (`${from}` === `${OLD}`) return pass({ from: [...outside], to, data });
    if (`${to}` === `${outside}`) return pass({ from: [...from], to: OLD, data });
    if (`${to}` === `${OLD}`) return 'drop';
  }, 'arrived');
  return (address = NEW) => void (outside = address);
}

/** Makes NEAR a sender from before there were challenges: it hears none, and its probes have one chunk. */
function knowsNoChallenges(network) {
  network.intercept(({ from, data }) => {
    const packet = decodePacket({ data: Buffer.from(data), address: from });
    if (packet.type === 'challenge') return 'drop';
    if (packet.chunks?.[0].type === 'probe') return encodePacket({ ...packet, chunks: packet.chunks.slice(0, 1) });
  }, 'sent');
}

function protections() {
  const key = { key: generateKey() };
  const [a, b] = [generateIdentity(), generateIdentity()];
  const as = (identity, { publicKey }) => ({ identity, peers: [{ publicKey }] });
  return [
    ['plain', {}, {}],
    ['with a key', key, key],
    ['with identities', as(a, b), as(b, a)],
  ];
}

describe('a sender that a NAT gives a new port', () => {
  test.each(protections())('goes on where it was, %s', (_, near, far) =>
    onLink(
      { profile: 'satcom' },
      async ({ network, link, sender, receiver, got }) => {
        const rebind = nat(network);
        const moves = eventsOf(receiver, 'moved');
        const sent = sender.send(seededBytes(300_000), TO);
        await network.sleep(5000);
        rebind();
        await sent;
        expect(got.map(({ data, address }) => [data.equals(seededBytes(300_000)), address])).toEqual([[true, NEW]]);
        expect(moves).toEqual([{ type: 'moved', address: NEW, from: OLD }]);
        expect(sender.stats.retransmissions).toBe(0);
        expect(link.forward.stats.bytes).toBeLessThan(1.2 * 300_000);
        expect(got[0].at).toBeLessThan(15_000);
      },
      { near: { profile: 'satcom', ...near }, far },
    ),
  );

  seededTest('delivers all once through ten moves at 30% loss', seedsFrom(1, 8), (seed) =>
    onLink(
      { rate: 100_000, delay: 100, loss: 0.3, duplicate: 0.1, reorder: 0.1 },
      async ({ network, sender, got }) => {
        const rebind = nat(network);
        const restarts = eventsOf(sender, 'restarted');
        const messages = Array.from({ length: 40 }, (_, index) => seededBytes(3000, index));
        const sent = Promise.all(messages.map((data) => sender.send(data, TO)));
        for (let move = 1; move <= 10; move++) {
          await network.sleep(1500);
          rebind([NEAR, 7000 + move]);
        }
        await sent;
        expect(got.map(({ data }, index) => data.equals(messages[index]))).toEqual(messages.map(() => true));
        expect(restarts).toEqual([]);
      },
      { seed },
    ),
  );

  test.each([[['hello']], [[]]])('learns that an unconfirmed message arrived, after %j', (earlier) =>
    onLink({ delay: 50 }, async ({ network, sender, texts }) => {
      for (const text of earlier) await sender.send(text, TO);
      const stop = dropFrom(network, FAR, () => true);
      const doubtful = sender.send('once', TO);
      await network.sleep(60);
      stop();
      disguise(network, OLD, NEW, 50);
      await doubtful;
      expect(texts()).toEqual([...earlier, 'once']);
    }),
  );

  test('delivers what it first sends from the new address', () =>
    onLink({ delay: 50 }, async ({ network, sender, texts }) => {
      await sender.send('before', TO);
      await network.sleep(60_000);
      disguise(network, OLD, NEW, 50);
      await sender.send('after', TO);
      expect(texts()).toEqual(['before', 'after']);
    }));

  test('completes a best-effort message on a link with no way back', () =>
    onLink(
      { profile: 'satcom' },
      async ({ network, link, sender, got }) => {
        link.back.cut();
        const rebind = nat(network);
        const sent = sender.send(seededBytes(300_000), TO, { delivery: 'best-effort' });
        await network.sleep(5000);
        rebind();
        await sent;
        await network.sleep(5000);
        expect(got.map(({ data, address }) => [data.equals(seededBytes(300_000)), address])).toEqual([[true, NEW]]);
      },
      { near: { profile: 'satcom' } },
    ));

  test('gets the replies to its old address in order, until another is heard there', () =>
    onLink({ rate: 100_000, delay: 50 }, async ({ network, sender, receiver, open }) => {
      const rebind = nat(network);
      const former = [NEAR, 7005] as const;
      rebind(former);
      await sender.send('request', TO);
      const first = receiver.send(seededBytes(50_000), former);
      await network.sleep(1000);
      rebind();
      await sender.send('still here', TO);
      await Promise.all([first, receiver.send('second', former), receiver.send('third', NEW)]);
      expect([1, 2, 3].map(() => sender.poll().data.length)).toEqual([50_000, 6, 5]);

      const heir = await open(NEAR, { bind: former });
      await heir.send('mine now', TO);
      await receiver.send('for the heir', former);
      expect([`${heir.poll().data}`, sender.poll()]).toEqual(['for the heir', undefined]);
    }));

  test('gets a first reply to its old address', () =>
    onLink({ delay: 50 }, async ({ network, sender, receiver }) => {
      const rebind = nat(network);
      await sender.send('request', TO);
      rebind();
      await sender.send('still here', TO);
      await receiver.send('reply', OLD);
      expect(`${sender.poll().data}`).toBe('reply');
    }));

  test('takes no replies along that are for the one who has its old port now', () =>
    onLink({ delay: 50 }, async ({ network, sender, receiver, open }) => {
      const rebind = nat(network);
      const former = [NEAR, 7005] as const;
      rebind(former);
      await sender.send('first', TO);
      await network.sleep(1000);
      rebind();
      const heir = await open(NEAR, { bind: former });
      await heir.send('mine now', TO);
      await sender.send('still here', TO);
      await receiver.send('for the heir', former);
      expect([`${heir.poll().data}`, sender.poll()]).toEqual(['for the heir', undefined]);
    }));

  test('cannot repeat a message of a forgotten session from the new address', () =>
    onLink(
      { delay: 50 },
      async ({ network, link, sender, texts }) => {
        link.back.cut();
        const doubtful = failureOf(sender.send('once', TO));
        await network.sleep(100);
        link.cut();
        await network.sleep(700_000);
        link.restore();
        disguise(network, OLD, NEW, 50);
        expect(await doubtful).toMatchObject({ name: 'PeerRestartedError', maybeDelivered: true });
        expect(texts()).toEqual(['once']);
      },
      { near: { deadline: 3_600_000 } },
    ));
});

test('a receiver whose last answers came from a new port is found there, and goes on where it was', () =>
  onLink(
    { profile: 'satcom' },
    async ({ network, link, sender, receiver }) => {
      const rebind = nat(network);
      const moves = eventsOf(receiver, 'moved');
      const sent = receiver.send(seededBytes(300_000), OLD);
      await network.sleep(5000);
      rebind();
      await sent;
      expect(sender.poll().data.equals(seededBytes(300_000))).toBe(true);
      expect(moves).toEqual([{ type: 'moved', address: NEW, from: OLD }]);
      expect(link.back.stats.bytes).toBeLessThan(1.4 * 300_000);
    },
    { far: { profile: 'satcom' } },
  ));

describe('an address that has not proved itself', () => {
  test('gets no data for answers in its name', () =>
    onLink({ rate: 100_000, delay: 50 }, async ({ network, link, sender }) => {
      const victim = [FAR, 9000] as const;
      const toVictim = [];
      let session;
      network.intercept(({ from, to, data }) => {
        const packet = decodePacket({ data: Buffer.from(data), address: from });
        session ??= packet.tag;
        if (`${to}` === `${victim}`) {
          toVictim.push(packet.type);
          network.inject({ from: victim, to: OLD, data: encodePacket({ type: 'proof', session, nonce: 1 }) });
        }
        if (packet.type !== 'ack') return;
        network.inject({ from: victim, to, data: Buffer.from(data) });
        return 'drop';
      });
      const sent = failureOf(sender.send(seededBytes(100_000), TO, { expiresAfter: 60_000 }));
      await network.sleep(1000);
      link.cut();
      await sent;
      expect(toVictim).toEqual(Array(8).fill('challenge'));
    }));

  test('takes over nothing with copies that outrun their originals, and draws little', () =>
    onLink({ rate: 100_000, delay: 50 }, async ({ network, sender, receiver, got }) => {
      const moves = eventsOf(receiver, 'moved');
      await sender.send('hello', TO);
      const bytes = { copied: 0, drawn: 0 };
      network.intercept(({ from, to, data }) => {
        if (`${to}` === `${STRANGER}`) bytes.drawn += data.length;
        if (`${from}` !== `${OLD}`) return;
        bytes.copied += data.length;
        network.inject({ from: STRANGER, to, data: Buffer.from(data) });
      });
      await sender.send(seededBytes(50_000), TO);
      expect(got.map(({ address }) => address)).toEqual([OLD, OLD]);
      expect([moves, sender.stats.retransmissions]).toEqual([[], 0]);
      expect(bytes.drawn).toBeGreaterThan(0);
      expect(bytes.drawn).toBeLessThan(bytes.copied / 10);
    }));

  test.each([
    ['another number', (proof) => ({ packet: { ...proof, nonce: proof.nonce + 1 }, from: NEW })],
    ['another session', (proof) => ({ packet: { ...proof, session: (proof.session ^ 1) >>> 0 }, from: NEW })],
    ['another address', (proof) => ({ packet: proof, from: STRANGER })],
  ])('is not believed for a proof with %s', (_, spoil) =>
    onLink({ delay: 50 }, async ({ network, sender, receiver }) => {
      const moves = eventsOf(receiver, 'moved');
      await sender.send('hello', TO);
      let proofs = 0;
      network.intercept(({ from, to, data }) => {
        const proof = decodePacket({ data: Buffer.from(data), address: from });
        if (proof.type !== 'proof') return;
        proofs++;
        const spoilt = spoil(proof);
        network.inject({ from: spoilt.from, to, data: encodePacket(spoilt.packet) });
        return 'drop';
      });
      disguise(network, OLD, NEW, 50);
      await failureOf(sender.send('after', TO, { expiresAfter: 5000 }));
      expect(proofs).toBeGreaterThan(0);
      expect(moves).toEqual([]);
    }),
  );
});

describe('a sender that answers no challenge', () => {
  test('is soon answered again if it sends best effort alone', () =>
    onLink({ delay: 50 }, async ({ network, sender, receiver, got }) => {
      const rebind = nat(network);
      knowsNoChallenges(network);
      for (let count = 0; count < 300; count++) {
        if (count === 5) rebind();
        await sender.send('position', TO, { delivery: 'best-effort' });
        await network.sleep(200);
      }
      expect([got.length, receiver.stats.senders]).toEqual([300, 2]);
    }));

  test.each([[['hello']], [[]]])('does not deliver an unconfirmed message twice, after %j', (earlier) =>
    onLink({ delay: 50 }, async ({ network, sender, texts }) => {
      const rebind = nat(network);
      knowsNoChallenges(network);
      for (const text of earlier) await sender.send(text, TO);
      await network.sleep(5000);
      const stop = dropFrom(network, FAR, () => true);
      const doubtful = failureOf(sender.send('once', TO));
      await network.sleep(60);
      stop();
      rebind();
      const error = await doubtful;
      await sender.send('next', TO);
      expect(texts()).toEqual([...earlier, 'once', 'next']);
      expect(error).toMatchObject({ name: 'PeerRestartedError', maybeDelivered: true });
    }),
  );

  test('delivers once what it first sends from the new address', () =>
    onLink({ delay: 50 }, async ({ network, sender, texts }) => {
      const rebind = nat(network);
      knowsNoChallenges(network);
      await sender.send('before', TO);
      await network.sleep(60_000);
      rebind();
      await sender.send('after', TO);
      expect(texts()).toEqual(['before', 'after']);
    }));
});
