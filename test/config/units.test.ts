import fc from 'fast-check';
import { expect, it } from 'vitest';
import * as units from '../../src/config/units.js';

const { rateForm, tosForm, mtuForm, shareForm } = units;
const timeForm = units.durationForm(0, 1e9);

it.each([
  [rateForm, { 16000: 16e3, '16k': 16e3, '16,000': 16e3, '16 000 bps': 16e3, '9,6 kbit/s': 9600, '2.048M': 2_048_000 }],
  [rateForm, { '2 MBIT/S': 2e6, '1 Gb/s': 1e9, '1e6': 1e6, '250 Kbps': 250e3 }],
  [tosForm, { 184: 184, '0xB8': 184, ef: 184, AF41: 136, cs6: 192, BE: 0, LE: 4 }],
  [mtuForm, { '1,500': 1500, '512 bytes': 512, '512.0': 512, '+0512': 512 }],
  [timeForm, { 5: 5000, 0.55: 550, '0,550': 550, '550ms': 550, '.5 S': 500, '2 min': 120_000 }],
  [shareForm, { 0.05: 0.05, '7 %': 0.07, '0,5%': 0.005, 0: 0 }],
])('reads the ordinary forms, set %#', (form, cases) => {
  expect(Object.fromEntries(Object.keys(cases).map((text) => [text, form.read(text)]))).toEqual(cases);
});

it.each([
  [rateForm, ['', '0', '-1', '16.000', '1,500k', '2 kB/s', '2 MBps', '16 kbaud', 'Infinity', '1 2']],
  [tosForm, ['', '256', '0x', 'AF44', '1.5']],
  [timeForm, ['', 's', '1,500', '5 days', '0x10']],
  [shareForm, ['', '%', '5', '101%']],
])('refuses what is wrong or ambiguous, set %#', (form, texts) => {
  expect(texts.filter((text) => form.read(text) !== undefined)).toEqual([]);
});

it('reads back what it prints', () => {
  const property = fc.property(fc.integer({ min: 1, max: 1e9 }), (value) => {
    expect(rateForm.read(units.formatRate(value))).toBe(value);
    expect(timeForm.read(units.formatDuration(value))).toBe(value);
    expect(shareForm.read(units.formatShare(value / 1e9))).toBe(value / 1e9);
  });
  fc.assert(property, { seed: 1 });
});

/** The limits, examples and choices that a form's words hold. */
function suggestionsOf({ allowed }) {
  const limits = /from (.+?) to (.+?)(?: seconds| or a |,| \(|$)/.exec(allowed)?.slice(1) ?? [];
  const listed =
    /(?:such as|one of) (.*)/.exec(allowed)?.[1] ?? /^true.*/.exec(allowed)?.[0].replace(/\(also|\)/g, ',');
  return [...limits, ...(listed?.split(/,| or /).map((text) => text.trim()) ?? [])].filter(Boolean);
}

function expectSuggestionsTaken(form) {
  const suggestions = suggestionsOf(form);
  expect(suggestions.length).toBeGreaterThan(1);
  expect(suggestions.filter((text) => form.read(text) === undefined)).toEqual([]);
}

it.each(Object.entries(units).filter(([, form]) => form.allowed))('%s suggests nothing that it refuses', (_, form) =>
  expectSuggestionsTaken(form),
);

it('suggests no time and no integer that it refuses, whatever the range', () => {
  const limit = fc.oneof(fc.nat(3000), fc.nat(2 ** 31));
  const property = fc.property(limit, limit, (min, span) => {
    expectSuggestionsTaken(units.durationForm(min, min + span));
    expectSuggestionsTaken(units.integerForm(min, min + span));
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
  expect(units.durationForm(1000, 60_000).allowed).toBe('from 1 to 60 seconds, such as 5 or 2.5');
});
