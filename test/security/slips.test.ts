import { chmodSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { strayOptions } from '../../operators/core/stray-options.js';
import { encrypt, NetworkKeyring, NoiseKeyring } from '../../operators/index.js';
import * as tmw from '../../src/index.js';
import { scratch } from '../cli/run.js';

const key = tmw.generateKey();
const identity = tmw.generateIdentity();
const SECTION = '[middleware_configuration]\n';

/** What would be printed. The real thing prints each text once a process, which would tie the tests together. */
const warnings = vi.hoisted((): string[] => []);
vi.mock('../../operators/core/warning.js', async (original) => ({
  ...(await original()),
  printOnce: ({ message }) => warnings.push(message),
}));
beforeEach(() => void (warnings.length = 0));
afterEach(() => expect(warnings.join()).not.toContain(key.slice(12, 24)));

/** Each opens something on one host of an in-memory network, and uses it. */
const OPENERS = {
  MessageSocket: (options) => tmw.MessageSocket.open(options),
  DatagramSocket: (options) => tmw.DatagramSocket.open(options),
  StreamServer: (options) => tmw.StreamServer.listen(['', 0], options),
  StreamSocket: (options) => tmw.StreamSocket.connect(['127.0.0.1', options.key ? 2 : 1], options),
  async MiddlewareReliable(options) {
    const socket = new tmw.MiddlewareReliable(options);
    await socket.connect(['127.0.0.1', options.key ? 2 : 1]);
    return socket;
  },
  async MiddlewareUnreliable(options) {
    const socket = new tmw.MiddlewareUnreliable(options);
    await socket.sendto('x', ['127.0.0.1', 1]);
    return socket;
  },
};

function using(open, options, use = async () => {}) {
  const network = new tmw.MemoryNetwork({ seed: 1 });
  const carrier = network.host('10.0.0.1');
  return network.run(async () => {
    const servers = [
      await tmw.StreamServer.listen(['', 1], { carrier }),
      await tmw.StreamServer.listen(['', 2], { carrier, key }),
    ];
    try {
      await using socket = await open({ carrier, ...options });
      await use(socket);
    } finally {
      await Promise.all(servers.map((server) => server.close()));
    }
  });
}

describe.each(Object.entries(OPENERS))('%s', (_, open) => {
  test.each([
    [{}, []],
    [{ key }, []],
    [tmw.loadConfig(), []],
    [{ app: tmw.loadConfig() }, [/^unknown option app is ignored/]],
    [{ ...tmw.loadConfig(), key: undefined }, [/^key is undefined, so nothing is encrypted/]],
    [{ key, keyFile: undefined, mut: undefined }, []],
    [{ mut: 300 }, [/^unknown option mut is ignored: did you mean mtu\?$/]],
    [{ encrypt: false }, [/^unknown option encrypt is ignored/]],
    [{ key, encrypt: true }, [/^unknown option encrypt is ignored/]],
    [{ keyPath: undefined }, [/^unknown option keyPath is ignored: use keyFile$/]],
    [{ key: undefined }, [/^key is undefined, so nothing is encrypted/]],
    [{ keyFile: undefined }, [/^keyFile is undefined, so nothing is encrypted/]],
    [{ identityFile: undefined }, [/identityFile is (undefined|ignored)/]],
  ])('opens, and warns once of each slip (%#)', async (options, expected) => {
    await using(open, options);
    expect(warnings).toEqual(expected.map((pattern) => expect.stringMatching(pattern)));
  });

  test.each([{ keyPath: 'net.key' }, { secret: key }, { tls: true }, { kye: key }, { anything: { deep: key } }])(
    'refuses what looks meant to encrypt (%#)',
    (options) => expect(using(open, options)).rejects.toThrow(/^there is no option \w+: use key(File)?$/),
  );

  test('warns of a key file in a section that is skipped', async () => {
    const config = join(scratch({ 'a.ini': `${SECTION}mtu = 600\n[security]\nkey_file = net.key\n` }), 'a.ini');
    await using(open, { config });
    expect([...new Set(warnings)]).toEqual([
      expect.stringMatching(/a\.ini:4: this line is skipped, so nothing is encrypted/),
    ]);
  });
});

describe('a key that is given to one call', () => {
  const to = ['127.0.0.1', 1];
  test.each([
    ['MessageSocket', (socket) => socket.send('x', to, { key })],
    ['MessageSocket', (socket) => socket.send('x', to, key)],
    ['DatagramSocket', (socket) => socket.send('x', to, { key })],
    ['StreamSocket', (socket) => socket.write('x', { key })],
    ['StreamSocket', (socket) => socket.write('x', Buffer.alloc(32))],
    ['MiddlewareReliable', (socket) => socket.sendall('x', { key })],
    ['MiddlewareReliable', (socket) => socket.connect(to, { key })],
    ['MiddlewareUnreliable', (socket) => socket.sendto('x', to, { key })],
  ])('is refused by a plain %s (%#)', (kind, call) =>
    using(OPENERS[kind], {}, (socket) => expect(call(socket)).rejects.toThrow('when the socket is opened')),
  );

  test('draws only a warning from a stream that has one', async () => {
    await using(OPENERS.StreamSocket, { key }, (socket) => socket.write('x', { key }));
    expect(warnings).toEqual([expect.stringContaining('unknown option key is ignored')]);
  });
});

describe('the name of an option', () => {
  const NAMES = { key: true, keyFile: true, identity: true, bind: true, keepAlive: true, priority: true };

  test.each(
    `keyPath KEY Key keys kye ky keyfile keyFiel key_file networkKey sharedkey privateKey aesKey secret secert password pasword
     passphrase psk PSK encrypt encrpyt encrypted useEncryption tls useTLS ssl dtls secure security cipher cert crypto auth
     passcode credentials token identiy identityPath peers_file`.split(/\s+/),
  )('%s asks for encryption', (name) => {
    expect(() => strayOptions({ [name]: 'x' }, NAMES)).toThrow(`there is no option ${name}: use `);
    for (const off of [false, null, 'off']) expect(strayOptions({ [name]: off }, NAMES)).toHaveLength(1);
  });

  test.each(
    `keepalive keyUp keyFrameInterval cacheKey monkey keyword rekeyAfter tos ttl author source insecure noEncryption
     replaceKey dedupeKey secretary peer peerTimeout maxPeers passive id entity`.split(/\s+/),
  )('%s does not', (name) => expect(strayOptions({ [name]: 1 }, NAMES)).toHaveLength(1));

  test.each([
    ['priorty', 'priority'],
    ['keep_alive', 'keepAlive'],
    ['KeepAlive', 'keepAlive'],
    ['port', 'bind'],
  ])('%s is taken for %s', (name, meant) => {
    expect(strayOptions({ [name]: 1 }, NAMES)[0].message).toContain(`did you mean ${meant}?`);
  });

  test('is not looked for in a signal or an event that stands where the options should', () => {
    expect(strayOptions(new AbortController().signal, NAMES)).toMatchObject([{ setting: 'signal' }]);
    expect(strayOptions(new Event('abort'), NAMES)).toEqual([]);
  });

  test('peer asks for encryption if it is a public key, and not if it is an address', () => {
    const names = { ...NAMES, peers: true };
    expect(() => strayOptions({ peer: identity.publicKey }, names)).toThrow('use peers');
    expect(strayOptions({ peer: ['10.0.0.2', 7000] }, names)).toHaveLength(1);
  });

  test('is shown as text, and not at all if it is a secret', () => {
    const shown = strayOptions({ [key]: 0, '\x1b[2J': 1 }, NAMES).map(({ setting }) => setting);
    expect(shown).toEqual(['"[a secret key]"', '"?[2J"']);
  });
});

test('keyrings and their operators warn too', () => {
  new NetworkKeyring({ key, purpse: 'x' }).close();
  new NoiseKeyring({ identity, rekeyAftr: 1 }).close();
  encrypt({ key, onreject() {} });
  expect(warnings.map((message) => message.split(' ').at(-1))).toEqual(['purpose?', 'rekeyAfter?', 'onReject?']);
  expect(() => encrypt({ secret: key })).toThrow('there is no option secret: use key');
});

test.each([key, [key], { profile: key }, { mtu: Buffer.from(key.slice(12, 44)) }])(
  'an error does not show a key that was put in the wrong place (%#)',
  async (options) => {
    const { code, message } = await tmw.MessageSocket.open(options).catch((error) => error);
    expect(code).toBe('ERR_INVALID_ARGUMENT');
    expect(message.replaceAll(' ', '')).not.toMatch(
      new RegExp(`${key.slice(12, 24)}|${Buffer.from(key.slice(12, 24)).toString('hex')}`),
    );
  },
);

describe('an INI file', () => {
  const load = (text: string) => tmw.loadConfig(join(scratch({ 'a.ini': text }), 'a.ini'));

  test.each([
    [`${SECTION}keyfile = net.key`, /:2: unknown key "keyfile" \(did you mean key_file\?\)/],
    [`${SECTION}password = x`, /:2: unknown key "password" \(did you mean key_file\?\)/],
    ['[security]\nkey_file = net.key', /:1: the section must be/],
    ['[middleware]\nkeyfile = net.key', /:2: a key is not read in this section/],
    [`${SECTION}[other]\nanything = ${key}`, /:3: a key is not read in this section: [^:]*$/],
  ])('with a misplaced key is refused (%#)', (text, message) => expect(() => load(text)).toThrow(message));

  test.each([
    [`[DEFAULT]\nkeyfile = net.key\n${SECTION}`, 1],
    [`${SECTION}[radio]\nkey-file = net.key`, 1],
    [`${SECTION}[encryption]\nkey = net.key`, 1],
    [`${SECTION}[database]\npassword = x`, 0],
    [`${SECTION}key_file = net.key\n[web]\nkey_file = site.pem`, 0],
  ])("with what may be another program's key warns if it has none of ours (%#)", (text, count) => {
    load(text);
    expect(warnings).toHaveLength(count);
  });
});

describe('files of keys', () => {
  const other = tmw.generateIdentity();
  const folder = () => {
    const path = scratch({ key, identity: other.secretKey, peers: other.publicKey });
    for (const name of ['key', 'identity']) chmodSync(join(path, name), 0o644);
    return { keyFile: join(path, 'key'), identityFile: join(path, 'identity'), peersFile: join(path, 'peers') };
  };

  test('that everyone can read draw a warning when a socket opens', async () => {
    await using(OPENERS.MessageSocket, folder());
    expect(warnings).toEqual(['key', 'identity'].map((name) => expect.stringContaining(`${name} holds a secret key`)));
  });

  test('are beaten by the options', () =>
    using(OPENERS.MessageSocket, { ...folder(), keyFile: '/nonexistent', key, identity, peers: [] }, async (socket) =>
      expect([socket.publicKey, socket.peers]).toEqual([identity.publicKey, []]),
    ));
});
