import { once } from 'node:events';
import { connect as connectTls } from 'node:tls';
import { VirtualTimeScheduler } from 'rxjs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { nodeCipher } from '../../operators/security/cipher.js';
import { NetworkKeyring, NoiseKeyring } from '../../operators/security/index.js';
import { GrantedSenderKeys, OwnSenderKey } from '../../operators/security/sender-keys.js';
import {
  DatagramSocket,
  generateIdentity,
  generateKey,
  MemoryNetwork,
  MessageSocket,
  StreamServer,
} from '../../src/index.js';
import { Identities } from '../../src/security/identities.js';

/*
 * Two ends that share a mistake still understand each other, so these bytes come from other implementations. All were
 * computed from docs/protocols/security.md with Python's cryptography 48. The Noise messages and the session data were
 * also reproduced by noise-c (noise-c.wasm 0.4), and `openssl s_client` 3.0 connected with the pre-shared key.
 */

const random = vi.hoisted(() => ({ next: 0 }));
vi.mock('node:crypto', async (original) => ({
  ...(await original()),
  randomBytes: (size: number) => Buffer.from(Array.from({ length: size }, () => random.next++)),
}));

/** What `make` gives while the random bytes count up from `first`. */
function drawing<T>(first: number, make: () => T): T {
  random.next = first;
  return make();
}

const bytes = (hex: string) => Buffer.from(hex, 'hex');
const hello = Buffer.from('hello');
const [A, B] = [1, 2].map((host) => [`10.0.0.${host}`, 7000] as const);
const GROUP = ['239.1.2.3', 7100] as const;

const key = 'tmw-key-1:AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh_7Nvqz';
const alpha = {
  secretKey: 'tmw-secret-1:ICEiIyQlJicoKSorLC0uLzAxMjM0NTY3ODk6Ozw9Pj_j_Rkv',
  publicKey: 'tmw-public-1:xWTQt0B1OSI6lht0mu1tHBLk5_gm4WcNOxbniDMNHhebFplngcMDAeRwNsCXaqvZtM4-Jl6aLeACG1p_kNT0mpMuVP8',
};
const bravo = {
  secretKey: 'tmw-secret-1:QEFCQ0RFRkdISUpLTE1OT1BRUlNUVVZXWFlaW1xdXl_sck47',
  publicKey: 'tmw-public-1:hEcIyeRASs77QEU_1X8VKy6NckhMyLTbxfySr2YlFT28L967t_TP4VBk4D2J_xCSUO6Y5wq5tt66VzZktyr-lnh_ol4',
};

test('keys as text, and the public key that a seed gives', () => {
  expect(drawing(0x00, generateKey)).toBe(key);
  expect([drawing(0x20, generateIdentity), drawing(0x40, generateIdentity)]).toEqual([alpha, bravo]);
});

test('a fingerprint and a signature', () => {
  const identities = new Identities(new NoiseKeyring({ identity: alpha }), {});
  const signature = bytes(
    'e713d9c2ec895fcbd902be82c3bf0eed5b71f7edf29eaba9f0b8241f1663850c4a6ccf6839b1fa2e8a7af5b492ec55765fb4e62c48e7' +
      'a6145fa00954e8e1460e',
  );
  expect(identities.fingerprintOf(alpha.publicKey)).toEqual(bytes('ed20b10d1ff21f07'));
  expect(identities.sign(Buffer.from('report'))).toEqual(signature);
  const verdicts = ['report', 'retort'].map((text) => identities.verify(alpha.publicKey, Buffer.from(text), signature));
  expect(verdicts).toEqual([true, false]);
});

describe('a session', () => {
  const INITIATION =
    'c2675dd574ed7789310b3d2e7681f3790b466c773b1521fecf36577958371ea52f97f8b5cce603d5af1a0964f3c91f2bee0e73040bee' +
    '6b47d6b462a212b50b1948ef1818530551fee9fce55877c9d74e76df766e7cf2150f7e6db3fa2fb506823563481ad6fda8cf5e93';
  const SUMMONS =
    'c4675dd574ed7789310b3d2e7681f3790b466c773b1521fecf36577958371ea52f97f8b5cce603d5af1a0964f3c91f2bee0e73040bee' +
    '6b47d6b462a212b50b1948ef1818530551fee9fce55877c9d74e76df766e7cf2150f7e6db3fa2fb506823563211e4d7b345bc285';
  const RESPONSE =
    'c301493e82fc74464a59268817623d2053c5eb8e2cc4a988b4fee179ec6b010d531dc594b863048890396fda108bd0dda35158986670' +
    '25e12cc6f1';
  const CONFIRMATION = '0100000004134326f3e9d8ecffe70a4d4dd016b6';
  const HELLO = '0100000118386bdb614848c87cc0dfd8bd334378ae17f1eb64';
  const ROGER = '010000012b81e81b892cd62c0673f8fbafc0387a47988d89a4';

  function end(identity, peer) {
    const ring = new NoiseKeyring({ identity, peers: [peer], scheduler: new VirtualTimeScheduler() });
    const sent: string[] = [];
    ring.packets$.subscribe(({ data }) => sent.push(data.toString('hex')));
    return { ring, sent };
  }

  test('as its initiator sees it', () => {
    const { ring, sent } = end(alpha, { publicKey: bravo.publicKey, address: B });
    drawing(0x60, () => ring.prepare(B, undefined));
    ring.open({ data: bytes(RESPONSE), address: B });
    expect(sent).toEqual([INITIATION, CONFIRMATION]);
    expect(ring.seal({ data: hello, address: B }).data).toEqual(bytes(HELLO));
    expect(String(ring.open({ data: bytes(ROGER), address: B }).data)).toBe('roger');
  });

  test('as its responder sees it', () => {
    const { ring, sent } = end(bravo, { publicKey: alpha.publicKey });
    drawing(0x80, () => ring.open({ data: bytes(INITIATION), address: A }));
    expect(sent).toEqual([RESPONSE]);
    expect(ring.open({ data: bytes(HELLO), address: A })).toEqual({
      data: hello,
      address: A,
      publicKey: alpha.publicKey,
    });
    expect(ring.seal({ data: Buffer.from('roger'), address: A }).data).toEqual(bytes(ROGER));
  });

  test('that begins with a summons', () => {
    const { ring, sent } = end(alpha, { publicKey: bravo.publicKey });
    drawing(0x60, () => ring.summon(ring.list.get(bravo.publicKey), GROUP, undefined));
    expect(sent).toEqual([SUMMONS]);
  });
});

describe('a network key', () => {
  const DESTINATIONS = [B, B, ['fd00::2', 7000], GROUP];
  const PACKETS = {
    '': [
      'c0a0a1a2a3a4a5a6a7a8a91a24000000e2cb6126c66e361a6987f70948b878c7ca',
      'c0a0a1a2a3a4a5a6a7a8a91a24000001053875ed28a98559701c86b2930fdf4f59',
      'c0a0a1a2a3a4a5a6a7a8aa1a590000000df33dab7f06b5dad8f00d61395d5a5a40',
      'c1a0a1a2a3a4a5a6a7a8ab69b700000095e1abecb98fe45cd71eea2c861b4cd288',
    ],
    message: [
      'c0a0a1a2a3a4a5a6a7a8a91a24000000b8c88f3a77984367b9d7324db77b108c99',
      'c0a0a1a2a3a4a5a6a7a8a91a2400000139f33f02a6addb947bf7520bb2d3f191ee',
      'c0a0a1a2a3a4a5a6a7a8aa1a590000009852974dc75d65da37ee43e7c8b68b07d3',
      'c1a0a1a2a3a4a5a6a7a8ab69b7000000b7b0ce4cb1f0e3397e15f31d048b050b1f',
    ],
  };

  test.each(Object.entries(PACKETS))('with the purpose "%s"', (purpose, packets) => {
    const sender = drawing(0xa0, () => new NetworkKeyring({ key, purpose }));
    expect(DESTINATIONS.map((address) => sender.seal({ data: hello, address }).data.toString('hex'))).toEqual(packets);
    const receiver = new NetworkKeyring({ key, purpose });
    for (const packet of packets) expect(receiver.open({ data: bytes(packet), address: A }).data).toEqual(hello);
  });

  test.each([
    ['DatagramSocket', DatagramSocket, [2, 0]],
    ['MessageSocket', MessageSocket, [0, 2]],
  ])('has its own purpose on a %s', (_, Socket, authentic) => {
    const network = new MemoryNetwork({ seed: 1 });
    return network.run(async () => {
      await using socket = await drawing(0, () => Socket.open({ bind: B, carrier: network.host(B[0]), key }));
      for (const [index, packets] of Object.values(PACKETS).entries()) {
        const before = socket.stats.security.unauthentic;
        for (const packet of packets.slice(0, 2)) network.inject({ data: bytes(packet), from: A, to: B });
        await network.sleep(1);
        expect(socket.stats.security.unauthentic - before).toBe(2 - authentic[index]);
      }
    });
  });

  test('hints at the identity that sends multicast', () => {
    const ring = drawing(
      0xa0,
      () => new NetworkKeyring({ key, purpose: 'message', sender: bytes('ed20b10d1ff21f07') }),
    );
    expect(ring.seal({ data: hello, address: GROUP }).data).toEqual(
      bytes('c1a0a1a2a3a4a5a6a7a8a9ee760000007e8063fb8a22d3d36a47024f13541157f0'),
    );
  });
});

test('multicast under a key of its sender', () => {
  const PACKETS = [
    'c5000000784ccd3c33239981abee193f33f073f2c01b98804b',
    'c5000001736c7730268a266f8874e29ab9ebe3b0630f504b98',
  ].map(bytes);
  const GRANT = bytes('c6c0c1c2c3000001c4c5c6c7c8c9cacbcccdcecfd0d1d2d3d4d5d6d7d8d9dadbdcdddedfe0e1e2e3');
  const own = drawing(0xc0, () => new OwnSenderKey(nodeCipher, 0));
  expect([own.seal(hello), own.grant(), own.seal(hello)]).toEqual([PACKETS[0], GRANT, PACKETS[1]]);
  const granted = new GrantedSenderKeys(nodeCipher);
  expect(granted.add(alpha.publicKey, GRANT, 0)).toEqual(bytes('c0c1c2c3'));
  expect(PACKETS.map((packet) => granted.open(packet))).toEqual(['repeated', hello]);
});

test("a stream's pre-shared key and cipher", async () => {
  await using server = await StreamServer.listen(['127.0.0.1', 0], { key });
  const pskCallback = () => ({
    psk: bytes('ee6415acf7cee73c2d1dae6d3e12d549485f6fb67206afdcc5d137e682065e84'),
    identity: 'tmw1-NpdJfw1H',
  });
  const client = connectTls({ host: '127.0.0.1', port: server.address[1], pskCallback }).on('error', () => {});
  onTestFinished(() => void client.destroy());
  await once(client, 'secureConnect');
  expect([client.getProtocol(), client.getCipher().name]).toEqual(['TLSv1.3', 'TLS_AES_128_GCM_SHA256']);
  client.write('report');
  await using accepted = await server.accept();
  expect(String(await accepted.read())).toBe('report');
});
