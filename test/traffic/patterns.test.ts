import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { parsePatterns, readPatternFile, selectPatterns } from '../../src/traffic/patterns/pattern-file.js';
import { schedule } from '../../src/traffic/patterns/schedule.js';
import { scratch } from '../cli/run.js';
import { fileOf } from './rig.js';

const plain = { name: 'status', reliable: false, packet_size: 100, total_packets: 5 };
const one = (changes = {}) => fileOf({ ...plain, ...changes }).patterns[0]!;

describe('the pattern file', () => {
  test("reads every field of the Python test service's format", () => {
    const entry = {
      ...{ mtu: 1400, name: 'imagery', TOS: 40, reliable: true, port: 40001, destPort: 6001, destIP: 'base' },
      ...{ packet_size: 9000, packet_size_variance: 0.3, send_interval: 0.25, send_interval_variance: 0.015 },
      ...{ burst_size: 4, burst_size_variance: 0.5, burst_interval: 700, burst_interval_variance: 0.2 },
      total_packets: 12,
    };
    expect(fileOf(entry).patterns).toEqual([
      {
        ...{
          name: 'imagery',
          via: 'stream',
          round: 1,
          host: 'base',
          port: 6001,
          localPort: 40001,
          mtu: 1400,
          tos: 40,
          count: 12,
        },
        size: { mean: 9000, variance: 0.3 },
        interval: { mean: 0.25, variance: 0.015 },
        burstSize: { mean: 4, variance: 0.5 },
        burstInterval: { mean: 700, variance: 0.2 },
      },
    ]);
  });

  test('via beats reliable, which then chooses the delivery of messages', () => {
    expect(one().via).toBe('datagram');
    expect(one({ via: 'stream' }).via).toBe('stream');
    expect(one({ via: 'message' }).message).toEqual({ delivery: 'best-effort', priority: 'normal' });
    expect(one({ via: 'message', reliable: true, expiresAfter: 500 }).message).toMatchObject({
      delivery: 'assured',
      expiresAfter: 500,
    });
  });

  test.each([
    [{ packet_size: -1 }, 'packet_size must be an integer from 0 to 268435456, not -1'],
    [{ packet_size: undefined }, 'packet_size is missing'],
    [{ packet_size: 60_000, packet_size_variance: 0.1 }, 'packet_size reaches 66000 bytes, over the limit of 63488'],
    [{ total_packets: 1.5 }, 'total_packets must be an integer'],
    [{ send_interval: '' }, 'send_interval must be a number'],
    [{ send_interval: true }, 'send_interval must be a number'],
    [{ burst_size_variance: 10 }, 'burst_size_variance must be a fraction of the mean'],
    [{ mtu: null }, 'mtu must be an integer from 64 to 65535 (bytes), not null'],
    [{ TOS: 256 }, 'TOS must be an integer from 0 to 255'],
    [{ destIP: 'base:5001' }, 'destIP must be a host name or an IP address, without a port'],
    [{ reliable: undefined }, 'via is missing'],
    [{ via: 'pigeon' }, 'via must be one of datagram, stream, message'],
    [{ priority: 'urgent' }, 'priority needs "via": "message"'],
    [{ via: 'stream', mtu: 100 }, 'mtu must be at least 128'],
    [{ via: 'message', destPort: 65_535 }, 'destPort must be below 65535'],
    [{ send_intervall: 5 }, 'unknown field "send_intervall": did you mean send_interval?'],
    [{ tos: 1, TOS: 2 }, 'TOS is given twice'],
  ])('refuses %j with the worker and the field', (changes, message) => {
    expect(() => one(changes)).toThrow(`patterns.json: worker "status": ${message}`);
  });

  test.each([
    ['[]', 'p: must hold { "workers": [ ... ] }'],
    ['{"workers":[]}', 'workers must have from 1 to 256 entries'],
    ['{"version":2,"workers":[]}', 'version must be 1'],
    ['{"mtu":512,"workers":[]}', 'unknown field "mtu"'],
    ['{"workers":[{"via":"stream"}]}', 'worker 1: name is missing'],
    ['{"workers":[\n{"name":"a"\n"via":"stream"}]}', 'p:3: is not valid JSON'],
    ['{"workers":[{"name":"a",\n"name":"b"}]}', 'p:2: "name" is given twice'],
    [JSON.stringify({ workers: [plain, plain] }), 'worker "status": name is used twice'],
  ])('refuses %j', (text, message) => {
    expect(() => parsePatterns(text, 'p')).toThrow(message);
  });

  test('reads a file as an editor on Windows leaves it', () => {
    const text = `\ufeff// Trial 4\r\n{ "workers": [ { "Name": "http://på,]", "reliable": "False", /* bytes */ "packetSize": "100",
      "total_packets": 5, "comment": "x", }, ] }`;
    const path = join(scratch(), 'patterns.json');
    writeFileSync(path, text, 'utf16le');
    expect(readPatternFile(path).patterns).toEqual([one({ name: 'http://på,]' })]);
  });

  test('the example loads, and reads the same once handed out', () => {
    const { patterns, json } = readPatternFile(fileURLToPath(new URL('../../examples/patterns.json', import.meta.url)));
    expect(new Set(patterns.map(({ via }) => via)).size).toBe(3);
    expect(parsePatterns(json, 'p').patterns).toEqual(patterns);
  });

  test('an unknown name is refused with those there are', () => {
    const { patterns } = fileOf(plain, { ...plain, name: 'map' });
    expect(selectPatterns(patterns, [])).toEqual(patterns);
    expect(selectPatterns(patterns, ['map', 'map'])).toEqual([patterns[1]]);
    expect(() => selectPatterns(patterns, ['mop'])).toThrow('no pattern is named "mop": there are "status", "map"');
  });
});

describe('the schedule', () => {
  const times = (changes) => [...schedule(one(changes), 1)].map(({ due }) => due);

  test('waits after each message, and again after each burst', () => {
    expect(times({ send_interval: 10, burst_size: 2, burst_interval: 100 })).toEqual([0, 10, 120, 130, 240]);
    expect(times({ send_interval: 10, burst_size: 0, burst_interval: 100 })).toEqual([0, 10, 20, 30, 40]);
    expect(times({ total_packets: 0 })).toEqual([]);
  });

  test('spreads sizes evenly around the mean, the same for the same seed', () => {
    const pattern = one({ total_packets: 5000, packet_size_variance: 0.2, burst_size: 1, burst_size_variance: 1 });
    const sizes = (seed) => [...schedule(pattern, seed)].map(({ size }) => size);
    expect([sizes(1).length, Math.min(...sizes(1)), Math.max(...sizes(1))]).toEqual([5000, 80, 120]);
    expect(sizes(1).reduce((sum, size) => sum + size) / 5000).toBeCloseTo(100, 0);
    expect(sizes(1)).toEqual(sizes(1));
    expect(sizes(1)).not.toEqual(sizes(2));
  });
});

test.each([
  ['"name": voice', "3: is not valid JSON: Unexpected token 'v'"],
  ['"reliable": True', "3: is not valid JSON: Unexpected token 'T'"],
  ['"name": "a" "via": "stream"', "3: is not valid JSON: Expected ',' or '}' after property value"],
])('the slip %s is refused with its line', (field, message) => {
  const text = `{ "workers": [\n  { "packet_size": 1.5, "latest": false,\n    ${field}\n  }\n] }`;
  expect(() => parsePatterns(text, 'p.json')).toThrow(new RegExp(`^p.json:${message}$`));
});
