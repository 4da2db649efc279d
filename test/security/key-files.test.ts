import { chmodSync, existsSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { describe, expect, test } from 'vitest';
import { parseIdentity } from '../../operators/security/identity.js';
import { formatKey, readKey } from '../../operators/security/key-text.js';
import { generateIdentity, generateKey, readIdentityFile, readKeyFile, readPeersFile } from '../../src/index.js';
import { DatagramSocket, MessageSocket, StreamSocket } from '../../src/index.js';
import { exposureOf, writeSecretFile } from '../../src/security/key-files.js';
import { scratch, start, tmw } from '../cli/run.js';

const key = generateKey();
const [alpha, bravo] = [generateIdentity(), generateIdentity()];
const fileWith = (content) => join(scratch({ file: content }), 'file');

function failureOf(read, content) {
  try {
    read(fileWith(content));
  } catch (error) {
    for (const secret of [key, alpha.secretKey]) expect(inspect(error)).not.toContain(secret.slice(20, 30));
    return `${error.code} ${error.message}`;
  }
  return expect.fail('the file was accepted');
}

describe('keys as text', () => {
  test('version 1 stays as it was released', () => {
    const bytes = () => Buffer.from(Array.from({ length: 32 }, (_, index) => index));
    expect(formatKey('key', bytes())).toMatchInlineSnapshot(
      `"tmw-key-1:AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh_7Nvqz"`,
    );
    expect(parseIdentity(formatKey('secret', bytes())).publicKey).toMatchInlineSnapshot(
      `"tmw-public-1:8hd2LRtT4gTqDTHEk7hkirRLdb7iNu4YsA9K3UHkbQPttY0qeoEAGmW8G88NRwP5DvUKShZ2uj780AQKI9b7yrq9sAk"`,
    );
  });

  test('any wrong, missing or extra character is noticed', () => {
    for (let index = 0; index < key.length; index++) {
      const [before, after] = [key.slice(0, index), key.slice(index + 1)];
      const other = key[index] === 'A' ? 'B' : 'A';
      for (const text of [before + other + after, before + after, before + other + key.slice(index)]) {
        expect(readKey('key', text)).toHaveProperty('problem');
      }
    }
  });

  test('a logged identity hides its secret, and a stored one keeps it', () => {
    expect(inspect({ alpha })).not.toContain(alpha.secretKey);
    expect(parseIdentity(JSON.parse(JSON.stringify(alpha))).publicKey).toBe(alpha.publicKey);
    expect(() => parseIdentity({ ...alpha, publicKey: bravo.publicKey })).toThrow('does not belong');
  });
});

describe('files', () => {
  test('are read as Windows saves them', () => {
    const next = generateKey();
    const text = `\ufeff# keys\r\n  ${key}  # this week\r\n\r\n"${next}"`;
    expect(readKeyFile(fileWith(Buffer.from(text, 'utf16le')))).toEqual([key, next]);
  });

  test('a peers file gives keys and addresses', () => {
    const text = `${alpha.publicKey}\t[fd00::2]:7000 # alpha\n${bravo.publicKey}\n${bravo.publicKey}\n`;
    expect(readPeersFile(fileWith(text))).toEqual([
      { publicKey: alpha.publicKey, address: ['fd00::2', 7000] },
      { publicKey: bravo.publicKey },
    ]);
  });

  test.each([
    ['empty', readKeyFile, '# nothing\n', /holds no key/],
    ['cut', readKeyFile, `\n${key.slice(0, -3)}`, /:2: this is damaged/],
    ['of a later version', readKeyFile, key.replace('-1:', '-2:'), /format version 2/],
    ['of the wrong kind', readKeyFile, alpha.secretKey, /secret key, where a network key is needed/],
    ['with two identities', readIdentityFile, `${alpha.secretKey}\n${bravo.secretKey}`, /:2: .* only one key/],
    ['with a secret for a peer', readPeersFile, alpha.secretKey, /where a public key is needed/],
    ['with a secret for an address', readPeersFile, `${bravo.publicKey} ${key}`, /only by HOST:PORT/],
    ['with no port', readPeersFile, `${bravo.publicKey} 10.0.0.2`, /only by HOST:PORT/],
    ['with one address twice', readPeersFile, `${alpha.publicKey} a:1\n${bravo.publicKey} a:1`, /:2: .* on line 1/],
  ])('one that is %s is a clear error that shows no secret', (_, read, content, message) => {
    expect(failureOf(read, content)).toMatch(new RegExp(`^ERR_CONFIG .*${message.source}`));
  });

  test('a key in place of a path is refused, and not shown', () => {
    for (const use of [readKeyFile, readIdentityFile, readPeersFile, writeSecretFile]) {
      expect(() => use(key, '')).toThrow(/^give the path of a file, not the key itself$/);
      expect(() => use(Buffer.alloc(32, 'k'), '')).toThrow(/^give the path of a file$/);
    }
  });

  test('a secret that everyone can read draws a warning', () => {
    const path = fileWith(key);
    chmodSync(path, 0o644);
    expect(exposureOf(path)?.message).toContain('chmod 600');
    chmodSync(path, 0o640);
    expect(exposureOf(path)).toBeUndefined();
  });
});

async function sendUnderAnotherKey(via, address) {
  const options = { key: generateKey() };
  if (via === 'stream') return expect(StreamSocket.connect(address, options)).rejects.toThrow('the keys may differ');
  await using socket = await (via === 'message' ? MessageSocket : DatagramSocket).open(options);
  await socket.send('forged', address, { delivery: 'best-effort' });
}

describe('tmw', () => {
  test('keygen writes a key for its owner alone, prints no secret and overwrites nothing', async () => {
    const cwd = scratch();
    const made = await tmw(['keygen', 'net.key'], { cwd });
    const path = join(cwd, 'net.key');
    const before = readFileSync(path);
    expect([made.code, statSync(path).mode & 0o777]).toEqual([0, 0o600]);
    expect(made.stdout + made.stderr).not.toContain(readKeyFile(path)[0].slice(10));
    symlinkSync('elsewhere', join(cwd, 'link'));
    for (const taken of [path, join(cwd, 'link')]) expect(() => writeSecretFile(taken, key)).toThrow('already exists');
    expect([readFileSync(path), existsSync(join(cwd, 'elsewhere'))]).toEqual([before, false]);
  });

  test('keygen --identity prints the line for a peers file, and --public prints it again', async () => {
    const cwd = scratch();
    const { stdout } = await tmw(['keygen', '--identity', 'me.key'], { cwd });
    expect(stdout).toBe(`${readIdentityFile(join(cwd, 'me.key')).publicKey}\n`);
    expect((await tmw(['keygen', '--public', 'me.key'], { cwd })).stdout).toBe(stdout);
  });

  test.each(['message', 'stream', 'datagram'])('listen --via %s hears only the right key', async (via) => {
    const cwd = scratch({ 'net.key': key });
    const listener = start(['listen', '127.0.0.1:0', '--via', via, '--key-file', 'net.key'], { cwd });
    const [address] = await listener.printed(/127\.0\.0\.1:\d+/);
    const [host, port] = address.split(':');
    await sendUnderAnotherKey(via, [host, Number(port)]);
    await listener.printed(/the keys may differ/);
    const sent = await tmw(['send', address, '--via', via, '--key-file', 'net.key'], { cwd, input: 'genuine' });
    expect(sent.code).toBe(0);
    expect((await listener.printed(/genuine/, 'stdout')).input).not.toContain('forged');
  });

  test('send and listen take identities from files', async () => {
    const peers = `${alpha.publicKey}\n${bravo.publicKey}\n`;
    const cwd = scratch({ 'a.key': alpha.secretKey, 'b.key': bravo.secretKey, peers });
    const as = (file) => ['--identity-file', file, '--peers-file', 'peers'];
    const listener = start(['listen', '127.0.0.1:0', ...as('b.key')], { cwd });
    const [address] = await listener.printed(/127\.0\.0\.1:\d+/);
    expect((await tmw(['send', address, ...as('a.key')], { cwd, input: 'genuine' })).code).toBe(0);
    await listener.printed(/genuine/, 'stdout');
  });

  test.each([
    ['key_file = net.key', 0],
    [`key_file = ${key}`, 1],
    [key, 1],
  ])('config shows no secret, case %#', async (line, code) => {
    const cwd = scratch({ 'net.key': key, 'middleware.ini': `[middleware_configuration]\n${line}\n` });
    const result = await tmw(['config'], { cwd });
    expect(result.code).toBe(code);
    expect(result.stdout + result.stderr).not.toContain(key.slice(10, 20));
  });
});
