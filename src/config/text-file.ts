import { isUtf8 } from 'node:buffer';
import { closeSync, openSync, readSync } from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import { ConfigError } from './config-error.js';

/** Far more than any file that a person writes, and little enough that naming the wrong file does no harm. */
export const MAX_TEXT_FILE = 1024 * 1024;

/** What editors and word processors put in a file without showing it. */
const INVISIBLE = /[\ufeff\u200b\u2060]/g;
const ODD_SPACES = /[\u00a0\u2009\u202f]/g;

/** The text of a file that a person saved, in UTF-8, UTF-16 or Windows-1252, with `\n` ending each line. */
function decodeText(bytes: Buffer): string {
  return new TextDecoder(encodingOf(bytes))
    .decode(bytes)
    .replace(INVISIBLE, '')
    .replace(ODD_SPACES, ' ')
    .replace(/\r*\n|\r/g, '\n');
}

function encodingOf(bytes: Buffer): string {
  const [first, second] = bytes;
  // Without a byte-order mark, UTF-16 shows in the zero half of its first character.
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return isUtf8(bytes) ? 'utf-8' : 'windows-1252';
}

/** Reads a user's file. Any failure is a `ConfigError` that names the file and quotes none of it. */
export function readBinaryFile(path: string, limit: number): Buffer {
  let bytes: Buffer;
  try {
    bytes = readUpTo(path, limit + 1);
  } catch (cause) {
    throw new ConfigError({ path }, `cannot be read: ${reasonOf(cause)}`, { cause });
  }
  if (bytes.length > limit) throw new ConfigError({ path }, `is over the limit of ${limit} bytes`);
  return bytes;
}

/** The same, and decodes it. */
export function readTextFile(path: string, limit = MAX_TEXT_FILE): string {
  const text = decodeText(readBinaryFile(path, limit));
  if (text.includes('\0')) throw new ConfigError({ path }, 'is not plain text: save it as UTF-8');
  return text;
}

/** The OS's words for an error, without the call and the path that Node adds. */
export function reasonOf(error: unknown): string {
  const { errno, message } = error as NodeJS.ErrnoException;
  return (errno === undefined ? undefined : getSystemErrorMap().get(errno)?.[1]) ?? message;
}

/** A pipe or a device has no size to ask for beforehand. */
function readUpTo(path: string, limit: number): Buffer {
  const file = openSync(path, 'r');
  try {
    const chunks: Buffer[] = [];
    for (let total = 0; total < limit;) {
      const chunk = Buffer.allocUnsafe(16_384);
      const length = readSync(file, chunk);
      if (length === 0) break;
      chunks.push(chunk.subarray(0, length));
      total += length;
    }
    return Buffer.concat(chunks);
  } finally {
    closeSync(file);
  }
}
