import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { safeFileName } from '../../../src/services/files/receiving/file-name.js';
import { FolderStore } from '../../../src/services/files/receiving/folder-store.js';
import { OutputStore } from '../../../src/cli/listen/output-store.js';
import { contents, listener, plain, recordsOf } from './feed.js';
import { scratch } from '../../cli/run.js';

describe('into a folder', () => {
  async function folderListener(files = {}, options = {}) {
    const folder = scratch(files);
    return { folder, ...listener(await FolderStore.create(folder), options) };
  }

  it('does not overwrite a file, follow a link or leave the folder', async () => {
    const { folder, feed } = await folderListener({ 'a.txt': 'mine' });
    symlinkSync('a.txt', join(folder, 'link'));
    const names = ['a.txt', '../a.txt', 'C:\\x\\a.txt', 'link', '/etc/.profile'];
    for (const [index, name] of names.entries()) await feed(...recordsOf(index + 1, name, `${index}`));
    const saved = { 'a-1.txt': '0', 'a-2.txt': '1', 'a-3.txt': '2', 'link-1': '3', _profile: '4' };
    expect(contents(folder)).toEqual({ 'a.txt': 'mine', link: 'mine', ...saved });
  });

  it('makes any name harmless', () => {
    const piece = fc.oneof(
      fc.constantFrom('..', '/', '\\', '.', '-', '\0', '\x1b', '\u202e', 'é'.repeat(300)),
      fc.string(),
    );
    const property = fc.property(fc.array(piece), (pieces) => {
      const name = safeFileName(pieces.join(''));
      expect(name).not.toMatch(/[/\\:\p{Cc}\p{Cf}]|^[.-]/u);
      expect(Buffer.byteLength(name)).toBeLessThanOrEqual(201);
    });
    fc.assert(property, { seed: 1 });
    expect(['..', 'NUL.txt', 'kart over Tromsø.png'].map(safeFileName)).toEqual([
      '',
      '_NUL.txt',
      'kart over Tromsø.png',
    ]);
  });

  it('names messages so that they sort in order of arrival', async () => {
    const { folder, feed } = await folderListener();
    await feed(plain('1'), plain('2'), ...recordsOf(1, '..', '3'));
    expect(
      Object.entries(contents(folder))
        .sort()
        .map(([, text]) => text),
    ).toEqual(['1', '2', '3']);
  });

  const [start, first, second, end] = recordsOf(1, 'a', 'one', 'two');
  it.each([
    ['gap', [start, second, end]],
    ['gap', [start, first, end]],
    ['damaged', [start, first, { ...second, data: Buffer.from('TWO') }, end]],
    ['unknown', [first, second, end]],
    ['unreadable', [{ type: 'unreadable', id: 1 }]],
    ['closed', [start, first, { type: 'closed' }]],
    ['ENOSPC', [{ ...start, size: 2 ** 47 }, first]],
  ])('keeps nothing and answers once with %s', async (problem, parts) => {
    const { folder, feed, receipts } = await folderListener();
    await feed(...parts);
    expect([receipts, contents(folder)]).toEqual([[[1, problem]], {}]);
  });

  it('saves a file once, however its records are repeated', async () => {
    const { folder, feed, receipts } = await folderListener();
    await feed(start, start, first, first, second, end, start, first, second, end);
    expect([receipts, contents(folder)]).toEqual([[[1, '']], { a: 'onetwo' }]);
  });

  it('gives up a transfer that falls silent', async () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const { folder, feed, receipts, receiver } = await folderListener({}, { count: 1 });
    await feed(start);
    vi.advanceTimersByTime(999);
    await feed(first);
    vi.advanceTimersByTime(999);
    expect(receipts).toEqual([]);
    vi.advanceTimersByTime(1);
    await receiver.done;
    expect([receipts, contents(folder)]).toEqual([[[1, 'timeout']], {}]);
  });

  it('refuses what is past the count, and finishes what is within it', async () => {
    const { folder, feed, receipts } = await folderListener({}, { count: 1 });
    await feed(start, ...recordsOf(2, 'b', 'x'), first, second, end);
    expect([Object.fromEntries(receipts), contents(folder)]).toEqual([{ 1: '', 2: 'full' }, { a: 'onetwo' }]);
  });

  it('runs 64 transfers at once, each hidden until it is whole, and refuses one more', async () => {
    const { folder, feed, receipts, receiver } = await folderListener();
    for (let id = 1; id <= 65; id++) await feed(recordsOf(id, 'a', 'x')[0]);
    expect(receipts).toEqual([[65, 'full']]);
    expect(Object.keys(contents(folder))).toEqual(Array(64).fill(expect.stringMatching(/^\.tmw-\w+\.part$/)));
    await receiver.stop();
  });

  it('names a message by its time in UTC', async () => {
    vi.useFakeTimers({ toFake: ['Date'], now: Date.parse('2026-01-02T05:04:05.678+02:00') });
    onTestFinished(() => void vi.useRealTimers());
    const { folder, feed } = await folderListener();
    await feed(plain('1'));
    expect(contents(folder)).toEqual({ 'message-20260102T030405678Z': '1' });
  });

  it('drops a datagram past the count with a note', async () => {
    const { folder, feed, told } = await folderListener({}, { count: 1 });
    await feed(plain('1'), plain('2'));
    expect([Object.values(contents(folder)), told]).toEqual([['1'], ['refused']]);
  });

  it('keeps what a bare stream brought when it is stopped', async () => {
    const { folder, feed, receiver } = await folderListener();
    await feed(...recordsOf(0, '', 'so far').slice(0, 2));
    await receiver.stop();
    expect(Object.entries(contents(folder))).toEqual([[expect.stringMatching(/^message-.*\.incomplete$/), 'so far']]);
  });
});

describe('to standard output', () => {
  function outputListener(output = {}, options = {}) {
    const written = [];
    const write = async (data) => void written.push(Buffer.from(data));
    const store = new OutputStore({ write, terminal: false, lines: false, ...output });
    return { ...listener(store, options), text: () => Buffer.concat(written).toString() };
  }
  const [start, first, second, end] = recordsOf(1, 'a', 'one', 'two');

  it('lets nothing land in the middle of a file', async () => {
    const { feed, text, receipts } = outputListener();
    await feed(start, first, plain('!'), ...recordsOf(2, 'b', 'x'), second, end);
    expect([text(), Object.fromEntries(receipts)]).toEqual(['onetwo!', { 1: '', 2: 'busy' }]);
  });

  it('ends each arrival with one line break, if asked to', async () => {
    const { feed, text } = outputListener({ lines: true });
    await feed(plain('a'), plain('b\n'), start, first, second, end);
    expect(text()).toBe('a\nb\nonetwo\n');
  });

  it('gives up a transfer sooner than hold more than 64 MiB of messages behind it', async () => {
    let written = 0;
    const { feed, receipts } = outputListener({ write: async (data) => void (written += data.length) });
    const mebibyte = { type: 'plain', data: Buffer.alloc(2 ** 20) };
    await feed(start, ...Array(63).fill(mebibyte));
    expect([written, receipts]).toEqual([0, []]);
    await feed(mebibyte);
    expect([written, receipts]).toEqual([64 * 2 ** 20, [[1, 'crowded']]]);
  });

  it('finishes a message that a full disk cut short, before anything else', async () => {
    let [room, text] = [3, ''];
    const write = async (data) => {
      const written = Math.min(room, data.length);
      [room, text] = [room - written, text + data.subarray(0, written)];
      if (written < data.length) throw Object.assign(new Error('full'), { code: 'ENOSPC', written });
    };
    const { feed, receipts, receiver, told } = outputListener({ write, lines: true });
    await feed(plain('bridge'), plain('ford'), start);
    expect([text, told, receipts]).toEqual(['bri', ['held', 'held', 'refused'], [[1, 'ENOSPC']]]);
    room = Infinity;
    expect([await receiver.end(), text]).toEqual([[], 'bridge\nford\n']);
  });

  it('has a second stream wait its turn', async () => {
    const { feed, text } = outputListener({}, { via: 'stream' });
    await feed(start, first);
    await Promise.all([feed(...recordsOf(2, 'b', 'x')), feed(second, end)]);
    expect(text()).toBe('onetwox');
  });

  it("does not let a peer's text drive a terminal", async () => {
    const { feed, text } = outputListener({ terminal: true });
    await feed(plain('\x1b]0;title\x07\x9b2J\rover\u202e\tø\r\n'), plain('next'));
    expect(text()).toBe('\\x1b]0;title\\x07\\x9b2J\\x0dover\\u202e\tø\nnext\n');
  });
});
