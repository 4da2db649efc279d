import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { typeBreaks } from '../scripts/api/compare-types.js';
import { Compiler } from '../scripts/api/compiler.js';
import { factBreaks } from '../scripts/api/facts.js';
import { TypePrinter } from '../scripts/api/print-types.js';
import { CURRENT, inspect, readFolder, ROOT, unexcused, type Inspection } from '../scripts/api/report.js';

describe('the public types, values and flags', () => {
  let today: Inspection;
  beforeAll(async () => void (today = await inspect(ROOT)));

  test('break nothing that was released', () => {
    expect(today.breaks).toEqual([]);
  });

  test('are those in api/current, which "npm run api" rewrites', () => {
    expect(today.report).toEqual(readFolder(CURRENT));
  });
});

describe('the comparison of types', () => {
  const RELEASE = `
    interface Port { send(data: string): void; join(group: string): void }
    interface Carrier { open(): Promise<Port> }
    export interface Base { carrier?: Carrier }
    export interface Options extends Base { mode?: 'fast' | 'safe'; onDrop?: (bytes: number) => void }
    export interface Stats { sent: number; kind: 'a' | 'b' }
    export type Event = { type: 'up'; at: number } | { type: 'down'; at: number };
    export declare class Host { #private; open(): Promise<Port> }
    export declare class Socket {
      #private;
      constructor(host: Host);
      static open(options?: Options): Promise<Socket>;
      tos: number;
      readonly stats: Stats;
      events(): AsyncIterable<Event>;
      send(data: string | Uint8Array, to: readonly [string, number]): void;
      read(): string;
      read(size: number): string;
    }
    export declare function pace<T extends { size: number }>(items: readonly T[]): T[];
    export {};`;

  const CHANGES: [from: string | RegExp, to: string, ...breaks: string[]][] = [
    [/Port/g, 'Renamed'],
    ['interface Carrier {', 'export interface Carrier { mtu?: number;'],
    ['Carrier { open()', 'Carrier { open?()'],
    ["'safe';", "'safe' | 'slow'; rate?: number;"],
    ["'b' }", "'b' | 'c'; lost: number }"],
    ['type Event =', "type Event = { type: 'slow'; at: number } |"],
    ['Host { #private;', 'Host { #private; cut(): void;'],
    ['read(): string;', 'read(flag: boolean): number; read(): string;'],
    ['number]): void', 'number], urgent?: boolean): void'],
    ['(bytes: number)', '(bytes: number, reason: string)'],
    ['function pace', 'function space', 'pace is gone'],
    ['export interface Stats', 'interface Stats', 'Stats is gone'],
    ['static open', 'static create', 'Socket.open is gone'],
    ['constructor', 'private constructor', 'new Socket() is gone'],
    ['mode?', 'style?', 'Options.mode is gone'],
    ["'fast' | ", '', "Options.mode can no longer be 'fast'"],
    ['mode?', 'mode', 'Options.mode can no longer be undefined', 'Options.mode has become required'],
    ['mode?', 'rate: number; mode?', 'Options.rate is new and required'],
    ['Carrier { open', 'Carrier { mtu: number; open', 'Options.carrier.mtu is new and required'],
    ['(bytes: number)', '(bytes?: number)', 'Options.onDrop(bytes) can now be undefined'],
    ['sent:', 'sent?:', 'Stats.sent can now be undefined'],
    ["'a' | 'b'", 'string', 'Stats.kind can now be string'],
    ['join(', 'join?(', 'Host.open().join can now be undefined'],
    ["'down'; at: number", "'down'", "Event['down'].at is gone"],
    [" | { type: 'down'; at: number }", '', "Event can no longer be { type: 'down'; at: number; }"],
    ['type Event =', "type Event = { type: 'slow' } |", "Event can now be { type: 'slow'; }"],
    ['stats: Stats', 'stats: { sent: number }', 'Socket.stats.kind is gone'],
    ['tos:', 'readonly tos:', 'Socket.tos has become read-only'],
    ['string | Uint8Array', 'Uint8Array', 'Socket.send(data) can no longer be string'],
    ['number]): void', 'number], urgent: boolean): void', 'Socket.send(urgent) is new and required'],
    ['readonly [', '[', 'Socket.send(to) has changed from readonly [string, number] to [string, number]'],
    ['read(size: number): string;', '', 'Socket.read(size) is gone'],
    ['{ size: number }', '{ size: number; id: number }', 'pace(items)<T>.id is new and required'],
    ['): T[]', '): readonly T[]', 'pace() has changed from T[] to readonly T[]'],
  ];

  const folder = mkdtempSync(join(tmpdir(), 'tmw-api-'));
  const file = (name: string | number) => join(folder, `${name}.d.ts`);
  let compiler: Compiler;
  beforeAll(() => {
    const texts = [RELEASE, ...CHANGES.map(([from, to]) => RELEASE.replace(from, to))];
    texts.forEach((text, index) => writeFileSync(file(index), text));
    writeFileSync(file('unresolved'), 'export declare const a: Missing;');
    compiler = new Compiler([...texts.keys(), 'unresolved'].map(file), { types: [] });
  });
  afterAll(() => rmSync(folder, { recursive: true }));

  test.each(CHANGES.map(([from, to, ...breaks], index) => ({ from, to, breaks, index })))(
    'of $from with $to finds $breaks',
    ({ from, breaks, index }) => {
      expect(RELEASE).toMatch(from);
      expect(typeBreaks(compiler, [[file(0), file(index + 1)]])).toEqual(breaks);
    },
  );

  test('refuses a record that does not compile', () => {
    expect(typeBreaks(compiler, [[file('unresolved'), file('unresolved')]]).join()).toContain("name 'Missing'");
  });

  test('has a report in which a helper type has no name', () => {
    const print = (index: number) => new TypePrinter(compiler, { index: file(index) }).print('index');
    expect(print(0)).toContain('join(group: string)');
    expect(print(1)).toBe(print(0));
  });
});

describe('the comparison of flags', () => {
  const RELEASE = ['t go is a command', 't go --a takes a value', 't go --b stands alone', 't go needs argument 1'];

  test.each([
    't go --a accepts more',
    't go refuses --a with --new',
    't stop needs --when',
    't go far needs argument 1',
  ])('allows the new fact "%s"', (fact) => {
    expect(factBreaks(RELEASE, [...RELEASE, fact])).toEqual([]);
  });

  test.each(['t go needs --a', 't go needs --new', 't go needs argument 2', 't go refuses --a with --b'])(
    'refuses the new fact "%s"',
    (fact) => expect(factBreaks(RELEASE, [...RELEASE, fact])).toEqual([`Now: ${fact}`]),
  );

  test('lets only a restriction go', () => {
    expect(factBreaks(RELEASE, RELEASE.slice(0, 2))).toEqual(['No longer: t go --b stands alone']);
  });
});

test('an exception needs a reason and a break', () => {
  expect(unexcused(['a', 'b', 'c'], { a: 'A reason.', b: '', d: 'A reason.' })).toEqual([
    'b',
    'c',
    'An exception is not needed: d',
  ]);
});
