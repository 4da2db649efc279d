import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { divertNotes } from '../../src/cli/shared/terminal.js';
import { noteRadioEvents } from '../../src/cli/via/kiss-events.js';
import { checkKissFlags } from '../../src/cli/via/kiss-flags.js';
import { kissAir } from '../carriers/kiss/air.js';
import { direWolves, hasDireWolf } from '../support/direwolf.js';
import { seededBytes } from '../support/worlds.js';
import { scratch, tmw, waiting } from './run.js';

test('a file crosses two Dire Wolf modems, of which one has been restarted', { timeout: 60_000 }, async (context) => {
  context.skip(!hasDireWolf, 'needs Linux and direwolf');
  const data = seededBytes(1000);
  const cwd = scratch({ 'map.png': data });
  const { modems, close } = await direWolves(cwd, 9600);
  onTestFinished(close);
  const [near, far] = modems.map(({ port }) => ['--kiss', `127.0.0.1:${port}`, '--rate', '9600', '--station']);

  const listener = await waiting('listen', ['7000', '--out', 'inbox', ...far, '12'], { cwd });
  await modems[1].stop();
  await listener.printed(/The modem at 127.0.0.1:\d+ is gone/);
  await modems[1].start();
  await listener.printed(/The modem is back/);

  const sent = await tmw(['send', '12:7000', '--file', 'map.png', ...near, '7', '--callsign', 'n0call-7'], { cwd });
  expect([sent.code, sent.stderr]).toEqual([0, expect.stringContaining('Delivered 1 kB to 12:7000')]);
  expect(readFileSync(join(cwd, 'inbox/map.png'))).toEqual(data);
  // Dire Wolf's own reading of the two kinds of frame.
  expect(modems[1].log).toContain('N0CALL-7>TMW:');
  expect(modems[0].log).toContain('(Not AX.25)');
  listener.child.kill('SIGINT');
  expect((await listener.ended).code).toBe(0);
});

test('a station without its port gets an example for a radio', async () => {
  const { code, stderr } = await tmw(['send', '12', 'hello', '--kiss', './no-modem', '--station', '7']);
  expect([code, stderr]).toEqual([2, expect.stringContaining("STATION:PORT, such as 12:7000, not '12'")]);
});

test('a modem that keeps dropping its line is reported once, and is back only when it stays', async () => {
  const { network, station } = kissAir();
  const notes: string[] = [];
  onTestFinished(divertNotes((line) => notes.push(line)));
  await network.run(async () => {
    const radio = await station(1);
    noteRadioEvents(radio);
    for (let drops = 0; drops < 5; drops++) {
      radio.modem.unplug();
      radio.modem.plug();
      await network.sleep(600);
    }
    expect([radio.stats.disconnects, notes]).toEqual([5, ['The modem is gone. Waiting for it to return.']]);
    await network.sleep(1000);
    expect(notes.slice(1)).toEqual(['The modem is back.']);
  });
});

describe('flags that cannot work are refused before the modem is opened', () => {
  const radio = { via: 'message', kiss: { tcp: ['localhost', 8001] }, station: 7 };
  test.each([
    [{ kiss: undefined }, {}, '--station needs --kiss'],
    [{ station: undefined }, {}, '--kiss needs --station'],
    [{ via: 'stream' }, {}, '--via stream is TCP'],
    [{ baud: 9600 }, {}, 'for the radio, give --rate'],
    [{ interface: '10.0.0.1' }, {}, '--interface is for IP'],
    [{ multicast: ['239.1.2.3', 7100] }, {}, 'give --multicast all:7100'],
    [{ member: [['300', 7000]] }, {}, '300 is no station'],
    [{}, { peer: ['10.0.0.2', 7000] }, '10.0.0.2 is no station'],
    [{}, { peer: ['all', 7000] }, 'to reach all, use --via datagram'],
    [{}, { peer: ['7', 7000] }, '7 is your own --station'],
    [{}, { bind: ['12', 7000] }, 'station 7 cannot listen on 12'],
  ])('%j %j', (flags, place, message) => {
    expect(() => checkKissFlags({ ...radio, ...flags } as never, place as never)).toThrow(message);
  });
});
