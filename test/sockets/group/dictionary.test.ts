import { describe, expect, test } from 'vitest';
import { positionReport } from '../../support/position-reports.js';
import { eventsOf } from '../message/world.js';
import { addressOf, noise, range, Squad } from './squad.js';

const dictionary = positionReport(0);
const reports = range(8).map((index) => positionReport(index + 1));
/** Members 2 and 3 are the odd ones. */
const mixed = (index: number) => ({
  socket: { dictionary: index === 2 ? undefined : index === 3 ? dictionary.replace('Cyan', 'Cyen') : dictionary },
});

describe.each(['multicast', 'relay'] as const)('by %s', (mode) => {
  test('a dictionary shrinks what a group sends', () =>
    Squad.run({ mode, socket: { dictionary } }, async (squad) => {
      const [origin, other] = await squad.form(2);
      const before = origin.host.stats.bytesSent;
      for (const report of reports) await origin.group.send(report, { compress: true });
      expect(other.texts()).toEqual(reports);
      expect((origin.host.stats.bytesSent - before) / reports.length).toBeLessThan(200);
    }));

  test.each([0, 0.1, 0.2])('members that lack it get each assured message once and in order, at a loss of %d', (loss) =>
    Squad.run({ mode, link: { profile: 'broadband', loss } }, async (squad) => {
      const [origin, ...others] = await squad.form(6, mixed);
      const events = [origin.group, origin.socket, others[1].group].map((each) =>
        eventsOf(each, 'dictionary-mismatch'),
      );
      const texts = reports.toSpliced(3, 0, reports[0] + noise(6000).toString('hex'), 'plain');
      const results = await Promise.all(texts.map((text) => origin.group.send(text, { compress: true })));
      expect(results.map(({ delivered }) => delivered.length)).toEqual(texts.map(() => 5));
      await squad.network.sleep(30_000);
      for (const other of others) expect(other.texts()).toEqual(texts);
      expect(events[0].length).toBeGreaterThan(0);
      expect(events[1]).toEqual(events[0]);
      if (loss === 0) expect(origin.group.stats.reroutes).toBe(0);
      for (const { address } of events[0]) expect([addressOf(2), addressOf(3)]).toContainEqual(address);
      if (loss === 0)
        expect(events[2]).toEqual([{ type: 'dictionary-mismatch', address: addressOf(0), direction: 'receiving' }]);
    }),
  );

  test('a refusal for size by a member that has it is no mismatch', () =>
    Squad.run({ mode, socket: { dictionary } }, async (squad) => {
      const [origin] = await squad.form(2, (index) => (index ? { socket: { maxMessageSize: 500 } } : undefined));
      const events = eventsOf(origin.group, 'dictionary-mismatch');
      await origin.group.send(reports[0], { compress: true });
      const { failed } = await origin.group.send(reports[1] + reports[2], { compress: true });
      expect(failed.map(({ error }) => error.code)).toEqual(['ERR_MESSAGE_REFUSED']);
      expect(events).toEqual([]);
    }));

  test('members that lack it lose only the first best-effort message', () =>
    Squad.run({ mode, link: { profile: 'broadband', loss: 0 } }, async (squad) => {
      const [origin, ...others] = await squad.form(4, mixed);
      for (const report of reports) {
        await origin.group.send(report, { compress: true, delivery: 'best-effort' });
        await squad.network.sleep(5000);
      }
      expect(others.map((other) => other.texts())).toEqual([reports, reports.slice(1), reports.slice(1)]);
    }));
});
