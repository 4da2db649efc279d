import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { scratch, tmw, waiting } from '../cli/run.js';
import { codecsOf } from './formats/codecs.js';
import { meaningOf } from './formats/files.js';
import { bytes, readFixture, releases } from './formats/fixtures.js';
import { SCENES } from './formats/scenes.js';
import { perform, sentBy } from './formats/stage.js';
import { today } from './formats/today.js';
import { openLink, readThrough } from './formats/transfer-link.js';

/* Each release wrote its own fixtures, with formats/write.ts. When a test here fails, mend the code: never a fixture. */

const hex = (data: Buffer) => data.toString('hex');

describe.each(releases())('release %s', (release) => {
  test.each(readFixture(release, 'samples'))('$codec: $description', async ({ codec, wire, value }) => {
    const { encode, decode } = codecsOf(today)[codec];
    expect({ value: await decode(bytes(wire)) }).toMatchObject({ value });
    expect(hex(await encode(value))).toBe(wire);
  });

  describe.each(readFixture(release, 'scenes'))('$name', (recording) => {
    const scene = SCENES[recording.name];

    test.each(Object.keys(recording.outcomes))("with today's code as the %s", async (role) => {
      const replay = await perform(today, scene, { role, packets: recording.packets });
      expect(replay.outcomes[role]).toMatchObject(recording.outcomes[role]);
      const { fixed = 0, repeats } = scene.roles[role];
      const [sent, recorded] = [replay, recording].map((performance) => sentBy(scene, role, performance));
      expect(sent.slice(0, fixed)).toEqual(recorded.slice(0, fixed));
      for (const packet of recorded) if (repeats?.test(packet)) expect(sent).toContain(packet);
    });
  });

  describe.each(readFixture(release, 'transfers'))('a transfer by $via', ({ via, file, records, answers }) => {
    test('tmw listen stores the file, and gives the same answers', async () => {
      const cwd = scratch();
      const listener = await waiting('listen', ['127.0.0.1:0', '--via', via, '--count', '1', '--out', '.'], { cwd });
      const link = await openLink(today, via, listener.address);
      for (const record of records) await link.send(bytes(record));
      const heard = await readThrough(link, 'receipt').finally(link.close);
      expect(heard.map(hex)).toEqual(answers);
      expect((await listener.ended).code).toBe(0);
      expect(readFileSync(join(cwd, file.name), 'utf8')).toBe(file.text);
    });

    // The records are the same by every way, and each run of the command costs a third of a second.
    if (via !== 'message') return;
    test('tmw send writes the same records, and takes the receipt', async () => {
      const link = await openLink(today, via);
      const cwd = scratch({ [file.name]: file.text });
      const sender = tmw(['send', link.address.join(':'), '--file', file.name], { cwd });
      const heard = await readThrough(link, 'end');
      const withNewId = (record: string) => bytes(record).fill(heard[0].subarray(6, 10), 6, 10);
      // Of the start record's flags, the first release knows only the lowest bit. The high four are free to differ.
      const known = (list: Buffer[]) =>
        list.map((record, index) => hex(index ? record : record.fill(record[20] & 15, 20, 21)));
      expect(known(heard)).toEqual(known(records.map(withNewId)));
      for (const answer of answers) await link.send(withNewId(answer));
      expect((await sender.finally(link.close)).code).toBe(0);
    });
  });

  test.each(readFixture(release, 'files'))('$name means what it did', async ({ name, lines, meaning }) => {
    expect(await meaningOf(today, name, lines)).toMatchObject(meaning);
  });
});
