import fc from 'fast-check';
import { expect, test } from 'vitest';
import { canonicalIp } from '../../../src/carriers/ip.js';
import { libcUnavailable } from '../../../src/carriers/linux/libc.js';
import { AF_INET, AF_INET6, decodeSockaddr, encodeSockaddr } from '../../../src/carriers/linux/sockaddr.js';

const linuxTest = test.skipIf(libcUnavailable());

linuxTest.each([
  ['10.0.0.2', AF_INET, '0200 1389 0a000002 0000000000000000'],
  ['10.0.0.2', AF_INET6, '0a00 1389 00000000 00000000000000000000ffff0a000002 00000000'],
  ['fe80::1%900', AF_INET6, '0a00 1389 00000000 fe800000000000000000000000000001 84030000'],
])('lays out %s for domain %i as the kernel does', (host, domain, hex) => {
  const sockaddr = encodeSockaddr([host, 5001], domain);
  expect(sockaddr.toString('hex')).toBe(hex.replaceAll(' ', ''));
  expect(decodeSockaddr(sockaddr)).toEqual([host, 5001]);
});

test('gives back any address in its canonical spelling', () => {
  const property = fc.property(fc.oneof(fc.ipV4(), fc.ipV6()), fc.nat(65_535), (host, port) => {
    expect(decodeSockaddr(encodeSockaddr([host, port]))).toEqual([canonicalIp(host), port]);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

linuxTest('refuses a name, an unknown zone and the wrong family', () => {
  expect(() => encodeSockaddr(['localhost', 1])).toThrow(/an IP address/);
  expect(() => encodeSockaddr(['fe80::1%absent', 1])).toThrow(/zone/);
  expect(() => encodeSockaddr(['::1', 1], AF_INET)).toThrow(/IPv4/);
});
