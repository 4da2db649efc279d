import { lookup } from 'node:dns/promises';
import { expect, test, vi } from 'vitest';
import { findLocally } from '../../src/carriers/hosts-file.js';
import { resolveName } from '../../src/carriers/resolve-name.js';

// Every lookup stands behind dead ones.
vi.mock('node:dns/promises', () => ({ lookup: vi.fn(() => new Promise(() => {})) }));

test('a name is looked up once for all who ask, and localhost is answered meanwhile', async () => {
  const dead = [resolveName('hq.example'), resolveName('hq.example')];
  expect(await Promise.race([...dead, resolveName('localhost')])).toContain('127.0.0.1');
  expect(vi.mocked(lookup).mock.calls.map(([host]) => host)).toEqual(['hq.example', 'localhost']);
});

test.each([
  ['Bravo', 'hosts: files dns', ['10.0.0.2', 'fd00::2']],
  ['bravo', '', ['10.0.0.2', 'fd00::2']],
  ['bravo', '# hosts: files\nhosts: dns files', []],
  ['charlie', '', []],
  ['localhost', 'hosts: dns', ['127.0.0.1', '::1']],
])('%s with %j is %j', (host, nsswitch, ips) => {
  const hosts = '10.0.0.2\tb bravo # charlie\r\n#10.0.0.3 bravo\nFD00:0::2 BRAVO\nnonsense bravo';
  expect(findLocally(host, hosts, nsswitch)).toEqual(ips);
});
