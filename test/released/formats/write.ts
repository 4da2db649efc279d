import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { format } from 'prettier';
import { codecsOf } from './codecs.js';
import { inScratchFolder, meaningOf } from './files.js';
import { folderOf, toJson, type FixtureName } from './fixtures.js';
import { samplesFor } from './samples.js';
import { SCENES } from './scenes.js';
import { perform, type Library } from './stage.js';
import { openLink, readThrough, VIAS, type Via } from './transfer-link.js';

/* Has a release write its fixtures: npx tsx test/released/formats/write.ts BUILT-CHECKOUT NAME */

/** Where the latest release has what ./today.ts exports, and the text that `tmw measure` prints. */
const MODULES = [
  'operators/index',
  'operators/group/wire/packet',
  'operators/group/wire/parcel',
  'src/index',
  'src/cli/transfer/envelope',
  'src/traffic/controller/controller',
  'src/traffic/measure/measured-ini',
  'src/traffic/patterns/pattern-file',
  'src/traffic/wire/codec',
  'src/traffic/wire/records',
  'src/traffic/wire/stream-records',
  'src/traffic/worker/worker',
];

const [checkout, release] = process.argv.slice(2);
if (!release) throw new Error('give the folder of a built checkout, and a name for its fixtures');
const tmw = resolve(checkout, 'dist/src/cli/tmw.js');
const load = (module: string) => import(pathToFileURL(resolve(checkout, `dist/${module}.js`)).href);
const library: Library = Object.assign({}, ...(await Promise.all(MODULES.map(load))));

async function samples() {
  const codecs = codecsOf(library);
  const written = [];
  for (const [codec, values] of Object.entries(samplesFor(library))) {
    for (const [description, value] of Object.entries(values)) {
      const encoded = await codecs[codec].encode(value);
      written.push({ codec, description, wire: encoded.toString('hex'), value: await codecs[codec].decode(encoded) });
    }
  }
  return written;
}

async function scenes() {
  const written = [];
  for (const [name, scene] of Object.entries(SCENES)) {
    written.push({ name, description: scene.description, ...(await perform(library, scene)) });
  }
  return written;
}

/** Stands between `tmw send` and `tmw listen`, and notes what each says. */
async function transfer(via: Via, folder: string) {
  const file = { name: 'orders.txt', text: 'Hold the bridge until 0600.\n' };
  writeFileSync(join(folder, file.name), file.text);
  const start = (...args: string[]) => spawn(process.execPath, [tmw, ...args, '--via', via], { cwd: folder });
  const listener = start('listen', '127.0.0.1:0', '--count', '1', '--out', 'inbox');
  const port = Number(/:(\d+)/.exec(String(await once(listener.stderr, 'data')))[1]);
  const [near, far] = [await openLink(library, via), await openLink(library, via, ['127.0.0.1', port])];
  // With a rate, a datagram sender does not wait to hear of progress.
  const sender = start('send', near.address.join(':'), '--file', file.name, '--rate', '1M');
  const exits = Promise.all([sender, listener].map(async (child) => (await once(child, 'exit'))[0]));

  const records = await readThrough(near, 'end');
  for (const record of records) await far.send(record);
  const answers = await readThrough(far, 'receipt');
  for (const answer of answers) await near.send(answer);
  await Promise.all([near.close(), far.close()]);
  if ((await exits).some((code) => code !== 0)) throw new Error(`the transfer by ${via} failed`);
  const hex = (list: Buffer[]) => list.map((record) => record.toString('hex'));
  return { via, description: `tmw send --file to tmw listen`, file, records: hex(records), answers: hex(answers) };
}

async function transfers() {
  const written = [];
  for (const via of VIAS) written.push(await inScratchFolder((folder) => transfer(via, folder)));
  return written;
}

async function files(folder: string) {
  const keygen = (name: string, ...flags: string[]) => {
    const printed = execFileSync(process.execPath, [tmw, 'keygen', name, ...flags], { cwd: folder, stdio: 'pipe' });
    return { printed: String(printed).trim(), text: readFileSync(join(folder, name), 'utf8') };
  };
  const [alpha, bravo] = ['alpha', 'bravo'].map((name) => keygen(name, '--identity'));
  const shipped = (path: string) => readFileSync(resolve(checkout, path), 'utf8');
  const link = { rate: 9600, roundTrip: 1100, jitter: 20, loss: 0.05, lossPackets: 300, mtu: 1280 };
  const pythonPattern = {
    ...{ mtu: 1400, name: 'imagery', TOS: 40, reliable: true, port: 40001, destPort: 6001, destIP: '10.0.0.2' },
    ...{ packet_size: 9000, packet_size_variance: 0.3, send_interval: 25, send_interval_variance: 0.1 },
    ...{ burst_size: 4, burst_size_variance: 0.5, burst_interval: 700, burst_interval_variance: 0.2 },
    total_packets: 12,
  };
  const messagePattern = {
    ...{ name: 'position', via: 'message', round: 2, TOS: 'EF', packet_size: 50, total_packets: 20, channel: 3 },
    ...{ delivery: 'best-effort', priority: 'urgent', ordered: false, expires_after: 900, latest: true, redundancy: 1 },
  };
  const texts = {
    'test-only.key': ['From tmw keygen. It is public, so it protects nothing', keygen('network').text],
    'test-only.identity': ['From tmw keygen --identity. It is public, so it protects nothing', alpha.text],
    'test-only.peers': [
      'Public keys as tmw keygen prints them, one with an address',
      `# Test identities\n${alpha.printed}\n${bravo.printed} [fd00::2]:7000\n`,
    ],
    'template.ini': ["The package's own", shipped('middleware.ini')],
    'every-key.ini': [
      'The template with every example in force',
      shipped('middleware.ini')
        .replace(/^# (?=\w+ = )/gm, '')
        .replace(/^(#.*)?\n/gm, ''),
    ],
    'measured.ini': ['As tmw measure prints it', library.measuredIni(link, ['10.0.0.2', 5001])],
    'python.ini': [
      "In the Python middleware's form",
      '[middleware_configuration]\nMTU = 1400\nfragment_timeout = 30\ncongestion_algorithm = vegas\necho_config_path = False\n',
    ],
    'patterns.json': [
      "A pattern in the Python test service's form, and one with every option of a message",
      await format(JSON.stringify({ workers: [pythonPattern, messagePattern] }), { parser: 'json' }),
    ],
  };
  const written = [];
  for (const [name, [description, text]] of Object.entries(texts)) {
    const lines = text.split('\n');
    written.push({ name, description, lines, meaning: await meaningOf(library, name, lines) });
  }
  return written;
}

const fixtures: Record<FixtureName, unknown> = {
  samples: await samples(),
  scenes: await scenes(),
  transfers: await transfers(),
  files: await inScratchFolder(files),
};
mkdirSync(folderOf(release), { recursive: true });
for (const [name, fixture] of Object.entries(fixtures)) {
  const text = await format(toJson(fixture), { parser: 'json', printWidth: 120 });
  writeFileSync(new URL(`${name}.json`, folderOf(release)), text);
}
