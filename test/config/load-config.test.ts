import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { ConfigError, loadConfig } from '../../src/config/index.js';
import { resolveSettings } from '../../src/config/settings.js';
import { scratch, tmw } from '../cli/run.js';

const HEADER = '[middleware_configuration]\n';
const fileOf = (content, others = {}) => join(scratch({ 'test.ini': content, ...others }), 'test.ini');
const load = (lines) => loadConfig(fileOf(HEADER + lines));

function faultOf(content) {
  try {
    loadConfig(fileOf(content));
  } catch (error) {
    expect(error).toBeInstanceOf(ConfigError);
    return error;
  }
  throw new Error('the file was accepted');
}

describe('a file as people save it', () => {
  const clean = `${HEADER}mtu = 1280\nfragment_timeout = 2.5\ncongestion_algorithm = bbr, cubic\n`;
  const utf16 = (text) => Buffer.from(text, 'utf16le');

  it.each(
    Object.entries({
      clean,
      'a byte-order mark before the first section': `\ufeff${clean}`,
      'UTF-16': utf16(`\ufeff${clean}`),
      'UTF-16, big-endian': utf16(`\ufeff${clean}`).swap16(),
      'UTF-16 with no mark': utf16(clean),
      'a legacy code page': Buffer.from(`# båndbredde\n${clean}`, 'latin1'),
      CRLF: clean.replaceAll('\n', '\r\n'),
      CR: clean.replaceAll('\n', '\r'),
      'upper case': clean.toUpperCase(),
      'key: value': clean.replaceAll(' =', ':'),
      'indented keys': clean.replaceAll('\n', '\n\t'),
      'keys indented ever deeper': clean.replace('frag', '  frag').replace('cong', '    cong'),
      'comments after values': clean.replaceAll('\n', ' ; it\'s "so" = # here\n'),
      'comments that touch values': clean.replaceAll('\n', '#note\n'),
      'double quotes': clean.replace(/= (.*)/g, '= "$1" # note'),
      'single quotes': clean.replace(/= (.*)/g, "= '$1'"),
      'comments that touch quotes': clean.replace(/= (.*)/g, "= '$1'#note"),
      'no-break spaces': clean.replaceAll(' ', '\u00a0'),
      'hyphens in keys': clean.replaceAll('_', '-'),
      'no header': clean.replace(HEADER, ''),
      'a list over several lines': clean.replace(' bbr, ', '\n  bbr\n  # or else\n  '),
      'a list with semicolons': clean.replace(', ', ';'),
      'a decimal comma': clean.replace('2.5', '2,5'),
      "another program's sections": `[peer.10.0.0.1]\nmtu = 99\nflag\n${clean}[system_configuration]\ntcp_sack = 1\n`,
      'a DEFAULT section': `[DEFAULT]\nmtu = 1280\nfragment_timeout = 9\nowner = x\n${clean.replace('mtu = 1280', '')}`,
    }),
  )('is not misread with %s', (_, content) => {
    const expected = { mtu: 1280, fragmentTimeout: 2500, congestionAlgorithms: ['bbr', 'cubic'] };
    expect(loadConfig(fileOf(content))).toMatchObject(expected);
  });

  it.each(['False', 'no', 'OFF', '0', '"false"'])('does not read %s as true', (word) => {
    expect(load(`echo_config_path = ${word}`).echoConfigPath).toBe(false);
  });

  it.each(['True', 'yes', 'on', '1'])('prints its path once when echo_config_path is %s', (word) => {
    const log = vi.spyOn(console, 'log').mockImplementation(() => {});
    onTestFinished(() => log.mockRestore());
    const path = fileOf(`${HEADER}echo_config_path = ${word}`);
    loadConfig(path);
    resolveSettings({ config: path });
    expect(log.mock.calls).toEqual([[`Configuration file: ${path}`]]);
  });

  it('does not cut a path at # or ;, and takes it from beside the file', () => {
    const path = fileOf(`${HEADER}key_file = a#1;x.key, "b ; c.key" # old\n  /d.key\npeers_file = lists\\new, 2.txt`);
    const beside = (name) => join(path, '..', name);
    expect(loadConfig(path)).toMatchObject({
      keyFile: [beside('a#1;x.key'), beside('b ; c.key'), '/d.key'],
      peersFile: beside('lists\\new, 2.txt'),
    });
  });

  it('tells a quoted list from a quoted name with a comma', () => {
    const content = `${HEADER}key_file = "a, b"`;
    expect(loadConfig(fileOf(content)).keyFile).toHaveLength(2);
    expect(loadConfig(fileOf(content, { 'a, b': '' })).keyFile).toHaveLength(1);
  });

  it('reads the link in its units', () => {
    const lines = 'rate = 2 Mbit/s\ntos = EF\ndelay = 550 ms\njitter = 0.02\nloss = 5%\nretransmission_delay = 2';
    const expected = { rate: 2e6, tos: 184, delay: 550, jitter: 20, loss: 0.05, retransmissionDelay: 2000 };
    expect(load(lines)).toMatchObject(expected);
    expect(load('profile = None\nrate = none')).toMatchObject({ profile: undefined, rate: undefined });
  });
});

describe('a wrong file', () => {
  it.each([
    ['tos =', 'tos', /from 0 to 255.*not empty/],
    ['loss = # later', 'loss', /not empty/],
    ['mtu = 63', 'mtu', /from 64 to 65535/],
    ['mtu = 512.5', 'mtu', /an integer/],
    ['mtu 512', 'mtu', /expected "mtu = value"/],
    ['fragment_timeout = 0', 'fragment_timeout', /from 0.001/],
    ['delay = 550', 'delay', /550 ms/],
    ['loss = 5', 'loss', /5%/],
    ['profile = hf', 'profile', /cnr, narrowband, satcom, broadband, 5g/],
    ['echo_config_path = maybe', 'echo_config_path', /true or false/],
    ['congestion_algorithm = $(id)', 'congestion_algorithm', /names/],
    ['key_file =', 'key_file', /path/],
    ['fragment_timout = 5', 'fragment_timout', /did you mean fragment_timeout/],
    ['__proto__ = 1', '__proto__', /unknown key/],
    ['RATE = 2k', 'rate', /repeated.*line 2/],
  ])('names the file, line, key and what is allowed for "%s"', (line, key, allowed) => {
    const error = faultOf(`${HEADER}rate = 1k\n\n${line}\n`);
    expect(error).toMatchObject({ name: 'ConfigError', code: 'ERR_CONFIG', line: 4, key });
    expect(error.message).toContain(`${error.path}:4: `);
    expect(error.message).toMatch(allowed);
  });

  it.each(['[middleware_configuraton]\nanything = 1', '[settings]\nmtu = 600'])('does not skip %j', (content) => {
    expect(faultOf(content).message).toMatch(/:1: the section must be \[middleware_configuration\]/);
  });

  it('does not let a key repeated under [DEFAULT] win', () => {
    expect(faultOf('[DEFAULT]\nmtu = 600\nmtu = 700')).toMatchObject({ line: 3, key: 'mtu' });
  });

  it('refuses what is missing, binary or huge, and quotes no secret', () => {
    expect(() => loadConfig(join(scratch(), 'gone.ini'))).toThrow(/gone.ini: cannot be read: no such file/);
    expect(faultOf(Buffer.from('PK\x03\x04\0\0')).message).toMatch(/not plain text/);
    expect(faultOf('#'.repeat(2 ** 20 + 1)).message).toMatch(/over the limit/);
    expect(faultOf('Zm9vYmFyc2VjcmV0c2VjcmV0c2VjcmV0c2VjcmV0').message).not.toMatch(/zm9v/i);
  });
});

describe('precedence', () => {
  it('runs from option to file to profile to default', () => {
    const config = fileOf(`${HEADER}profile = cnr\nmtu = 600\ntos = 8\nloss = 0`);
    expect(resolveSettings({ config, profile: 'broadband', tos: 0 })).toMatchObject({
      ...{ tos: 0, mtu: 600, loss: 0, rate: 2e6, fragmentTimeout: 5000, congestionAlgorithms: ['bbr', 'westwood'] },
      sources: { tos: { from: 'option' }, mtu: { from: 'file', line: 3 }, rate: { from: 'profile' } },
    });
  });

  it("makes a ceiling of a stated rate, but not of a profile's", () => {
    const [open, stated] = [fileOf(''), fileOf(`${HEADER}rate = 9600`)];
    const rates = (options) => [resolveSettings(options).rate, resolveSettings(options).rateCeiling];
    expect(rates({ config: open, profile: 'satcom' })).toEqual([250_000, undefined]);
    expect(rates({ config: stated, profile: 'satcom' })).toEqual([9600, 9600]);
    expect(rates({ config: stated, profile: 'satcom', rate: Infinity })).toEqual([undefined, undefined]);
  });

  it.each([
    [{ mtu: 127 }, /from 128 to 65535/],
    [{ mtu: '512' }, /mtu must be an integer/],
    [{ tos: 256 }, /from 0 to 255/],
    [{ tos: null }, /from 0 to 255/],
    [{ rate: 0 }, /rate must be a number from 1/],
    [{ fragmentTimeout: NaN }, /from 1 to 2147483647/],
    [{ loss: 5 }, /from 0 to 1/],
    [{ profile: 'constructor' }, /one of cnr/],
    [{ keyFile: [] }, /at least one/],
    [{ keyFile: Buffer.from('secret') }, /not 'object'/],
    [{ congestionAlgorithms: 'bbr' }, /a list/],
    [{ config: 0 }, /path/],
    [['', 5005], /options must be/],
  ])('refuses the option %o with its limit', (options, limit) => {
    expect(() => resolveSettings(options, { minMtu: 128 })).toThrow(limit);
  });

  it('names the line of an MTU that is too small for one kind of socket, unless an option beats it', () => {
    const config = fileOf(`${HEADER}mtu = 100`);
    expect(() => resolveSettings({ config }, { minMtu: 128 })).toThrow(/:2: mtu must be from 128/);
    expect(resolveSettings({ config, mtu: 128 }, { minMtu: 128 }).mtu).toBe(128);
  });
});

describe('the search for the file', () => {
  const files = { 'middleware_config.ini': 'mtu = 601', 'middleware.ini': 'mtu = 602', env: 'mtu = 603', a: 'mtu=604' };
  const shown = async (options, ...args) => JSON.parse((await tmw(['config', '--json', ...args], options)).stdout);

  it('takes the first of the named file, TMW_CONFIG and the two usual names', async () => {
    const [cwd, env] = [scratch(files), { TMW_CONFIG: 'env' }];
    const older = scratch({ 'middleware_config.ini': files['middleware_config.ini'] });
    const found = await Promise.all([
      shown({ cwd, env }, 'a'),
      shown({ cwd, env }),
      shown({ cwd }),
      shown({ cwd: older }),
    ]);
    expect(found.map(({ mtu }) => mtu)).toEqual([604, 603, 602, 601]);
  });

  it("ends at the package's own", async () => {
    const expected = { path: join(import.meta.dirname, '../../middleware.ini'), mtu: 512, fragmentTimeout: 5000 };
    expect(await shown({ cwd: scratch() })).toMatchObject({ ...expected, profile: null, echoConfigPath: false });
  });

  it('does not pass over a missing TMW_CONFIG or a broken link', async () => {
    const cwd = scratch();
    symlinkSync('gone', join(cwd, 'middleware.ini'));
    expect((await tmw(['config'], { cwd, env: { TMW_CONFIG: 'gone' } })).stderr).toMatch(/TMW_CONFIG names it/);
    expect((await tmw(['config'], { cwd })).stderr).toMatch(/middleware.ini: cannot be read/);
  });
});
