import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { afterEach, expect, test, vi } from 'vitest';
import { libcUnavailable } from '../../src/carriers/linux/libc.js';
import { selectCarrier } from '../../src/carriers/select.js';

const best = libcUnavailable() ? 'portable' : 'linux';

afterEach(() => vi.unstubAllEnvs());

test.each([
  ['', undefined, best],
  ['portable', undefined, 'portable'],
  [' Portable ', undefined, 'portable'],
  ['portable', 'linux', best],
] as const)('TMW_CARRIER=%j with option %s selects %s', (variable, option, name) => {
  vi.stubEnv('TMW_CARRIER', variable);
  expect(selectCarrier(option).name).toBe(name);
});

test('an unknown carrier is refused with the choices', () => {
  vi.stubEnv('TMW_CARRIER', 'fast');
  expect(() => selectCarrier()).toThrow("TMW_CARRIER must be one of linux, portable, not 'fast'");
  expect(() => selectCarrier({} as never)).toThrow('carrier must be');
});

test('where native code cannot load, sockets work on the portable carrier and warn once', async () => {
  const program = `
    import { DatagramSocket } from 'tactical-middleware';
    const [a, b] = [await DatagramSocket.open({ tos: 184 }), await DatagramSocket.open({ tos: 184 })];
    await a.send('hello', ['127.0.0.1', b.address[1]]);
    console.log(a.stats.carrier, String((await b.receive()).data));
    await Promise.all([a.close(), b.close()]);`;
  const { stdout, stderr } = await promisify(execFile)(process.execPath, [
    '--no-addons',
    '--input-type=module',
    '-e',
    program,
  ]);
  expect(stdout).toBe('portable hello\n');
  expect(stderr.match(/tos is not applied.*koffi/g)).toHaveLength(1);
});
