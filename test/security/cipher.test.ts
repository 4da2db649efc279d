import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { nodeCipher } from '../../operators/security/cipher.js';
import { fastCipher } from '../../src/carriers/linux/gcm.js';
import { declare, libcUnavailable, native } from '../../src/carriers/linux/libc.js';

const keyOf = (fill: number) => Buffer.alloc(32, fill);

test.skipIf(libcUnavailable())(
  'the direct path to OpenSSL agrees with node:crypto as keys and tag sizes alternate',
  () => {
    expect(fastCipher()).not.toBe(nodeCipher);
    const tags = [12, 16];
    const ciphers = tags.map((tag) => [fastCipher()(keyOf(tag), tag), nodeCipher(keyOf(tag), tag)]);
    const size = fc.oneof(fc.nat(40), fc.nat(65_507));
    fc.assert(
      fc.property(fc.nat(1), fc.nat(2 ** 24 - 1), size, fc.nat(16), fc.nat(), (which, counter, length, header, at) => {
        const [fast, reference] = ciphers[which];
        const text = Buffer.alloc(length, `text ${counter}`);
        const packet = fast.seal(counter, text, header);
        expect(packet.subarray(header).equals(reference.seal(counter, text, 0))).toBe(true);
        expect(packet.length).toBe(header + length + tags[which]);
        expect(fast.open(counter, packet, header)?.equals(text)).toBe(true);
        expect(fast.open(counter, packet.subarray(0, -1), header)).toBeUndefined();
        packet[header + (at % (length + tags[which]))] ^= 1;
        expect(fast.open(counter, packet, header)).toBeUndefined();
      }),
      { seed: 1, numRuns: 300 },
    );
  },
);

test.each([nodeCipher, fastCipher()])('an erased key is not used as a key of zeros (%#)', (factory) => {
  const key = keyOf(7);
  const cipher = factory(key);
  cipher.erase();
  expect(key).toEqual(keyOf(0));
  expect(cipher.open(1, nodeCipher(keyOf(0)).seal(1, Buffer.from('forged'), 0), 0)).toBeUndefined();
  expect(() => cipher.seal(1, Buffer.from('secret'), 0)).toThrow('erased');
});

test('what a rejected packet decrypts to is not left in the memory behind other packets', () => {
  const cipher = fastCipher()(keyOf(9));
  const secret = Buffer.alloc(64, 'not for you ');
  const packet = nodeCipher(keyOf(9)).seal(1, secret, 0);
  packet[packet.length - 1] ^= 1;
  const neighbour = cipher.seal(2, Buffer.alloc(1), 0);
  expect(cipher.open(1, packet, 0)).toBeUndefined();
  const next = cipher.seal(3, Buffer.alloc(1), 0);
  for (const { buffer } of [neighbour, next]) expect(Buffer.from(buffer).includes('not for you')).toBe(false);
});

test.skipIf(libcUnavailable()).each([
  ['is not exported', 'EVP_no_such_function'],
  ['gives other bytes', 'EVP_aes_128_gcm'],
])('node:crypto takes over if the cipher %s', async (_, substitute) => {
  vi.resetModules();
  vi.doMock('../../src/carriers/linux/libc.js', () => ({
    libcUnavailable,
    native,
    declare: (prototype: string) => declare(prototype.replace('EVP_aes_256_gcm', substitute)),
  }));
  onTestFinished(() => void vi.doUnmock('../../src/carriers/linux/libc.js'));
  const fresh = await import('../../src/carriers/linux/gcm.js');
  expect(fresh.fastCipher()).toBe((await import('../../operators/security/cipher.js')).nodeCipher);
});
