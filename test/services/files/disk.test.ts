import { appendFileSync, truncateSync, utimesSync } from 'node:fs';
import { basename, join } from 'node:path';
import { beforeEach, expect, it, onTestFinished, vi } from 'vitest';
import { FolderStore } from '../../../src/services/files/receiving/folder-store.js';
import { fileSource } from '../../../src/services/files/sending/source.js';
import { contents, listener, plain, recordsOf } from './feed.js';
import { scratch } from '../../cli/run.js';

/** The steps that have ended, and those that are to fail. */
const disk = vi.hoisted(() => ({ steps: [] as string[], faults: new Map<string, string>() }));

vi.mock('node:fs/promises', async (original) => {
  const real = await original<typeof import('node:fs/promises')>();
  const watched =
    (step, call) =>
    async (...args) => {
      if (disk.faults.has(step)) throw Object.assign(new Error(step), { code: disk.faults.get(step) });
      await call(...args);
      disk.steps.push(step);
    };
  const open = async (path, ...rest) => {
    const file = await real.open(path, ...rest);
    const kind = (await file.stat()).isDirectory() ? 'folder' : 'file';
    for (const name of ['sync', 'datasync']) file[name] = watched(`sync ${kind}`, file[name].bind(file));
    file.appendFile = watched('write', file.appendFile.bind(file));
    return file;
  };
  return { ...real, open, link: watched('link', real.link), rename: watched('rename', real.rename) };
});

beforeEach(() => {
  disk.steps.length = 0;
  disk.faults.clear();
});

async function folderListener() {
  const folder = scratch();
  const made = listener(await FolderStore.create(folder), { onReceipt: () => disk.steps.push('receipt') });
  onTestFinished(async () => void (await made.receiver.end()));
  return { folder, ...made };
}

it.each(['link', 'rename'])('syncs a file, names it by %s and syncs its folder, before the receipt', async (naming) => {
  if (naming === 'rename') disk.faults.set('link', 'EPERM');
  const { feed, receipts } = await folderListener();
  await feed(...recordsOf(1, 'a', 'one'));
  expect([disk.steps, receipts]).toEqual([['write', 'sync file', naming, 'sync folder', 'receipt'], [[1, '']]]);
});

it('syncs the folders that it makes', async () => {
  await FolderStore.create(join(scratch(), 'in', 'box'));
  expect(disk.steps).toEqual(['sync folder', 'sync folder']);
});

const STEPS = [['write'], ['sync file'], ['link', 'rename'], ['sync folder']].map((steps) => [steps]);

it.each(STEPS)('refuses a file and keeps nothing of it, when %j fails', async (steps) => {
  const { folder, feed, receipts } = await folderListener();
  for (const step of steps) disk.faults.set(step, 'EIO');
  await feed(...recordsOf(1, 'a', 'one'));
  expect([receipts, contents(folder)]).toEqual([[[1, 'EIO']], {}]);
});

it.each(STEPS)('holds messages while %j fails, and then stores each once and in order', async (steps) => {
  const { folder, feed, told, receiver } = await folderListener();
  for (const step of steps) disk.faults.set(step, 'ENOSPC');
  await feed(plain('one'), plain('two'));
  expect([told, contents(folder)]).toEqual([['held', 'held'], {}]);
  disk.faults.clear();
  await receiver.caughtUp(new AbortController().signal);
  expect(Object.values(contents(folder))).toEqual(['one', 'two']);
});

it('stores on a file system that cannot sync a folder', async () => {
  const { folder, feed } = await folderListener();
  disk.faults.set('sync folder', 'EINVAL');
  await feed(...recordsOf(1, 'a', 'one'));
  expect(contents(folder)).toEqual({ a: 'one' });
});

it.each([
  ['map shrank while it was being read', (path) => truncateSync(path, 100_000)],
  ['map changed while it was being read', (path) => utimesSync(path, 1, 1)],
  [1_000_004, (path) => appendFileSync(path, 'more')],
])('ends with %j when a file is changed under its sender', async (outcome, change) => {
  const path = join(scratch({ map: Buffer.alloc(1_000_000) }), 'map');
  const source = await fileSource(path);
  const read = async () => {
    let size = 0;
    for await (const chunk of source.chunks) {
      if (size === 0) change(path);
      size += chunk.length;
    }
    return size;
  };
  expect(await read().catch(({ message }) => basename(message))).toBe(outcome);
  await source.close();
});
