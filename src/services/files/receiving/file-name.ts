import { extname } from 'node:path';

/** Leaves room, within the usual 255, for a number and a suffix. */
const MAX_NAME_BYTES = 200;
const MAX_EXTENSION = 16;
const WINDOWS_DEVICE = /^(con|prn|aux|nul|com\d|lpt\d)\s*(\.|$)/i;

/**
 * A peer's file name made harmless on any system: it has no folder, no control character, and is neither hidden nor
 * like a flag. Empty if nothing of it is left.
 */
export function safeFileName(name: string): string {
  const last = name.split(/[/\\]/).at(-1)!;
  const plain = last
    .slice(-4096)
    .replace(/[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}<>:"|?*]/gu, '_')
    .replace(/[. ]+$/, '')
    .replace(/^[.\-~ ]/, '_');
  const [stem, extension] = splitExtension(plain);
  const characters = [...stem].slice(0, MAX_NAME_BYTES);
  while (Buffer.byteLength(characters.join('') + extension) > MAX_NAME_BYTES) characters.pop();
  return (WINDOWS_DEVICE.test(plain) ? '_' : '') + characters.join('') + extension;
}

/** `map.png`, then `map-1.png` and so on. */
export function numbered(name: string, attempt: number): string {
  const [stem, extension] = splitExtension(name);
  return attempt === 0 ? name : `${stem}-${attempt}${extension}`;
}

function splitExtension(name: string): [stem: string, extension: string] {
  const extension = /\.tar\.\w{1,4}$/.exec(name)?.[0] ?? extname(name);
  return extension && extension.length <= MAX_EXTENSION ? [name.slice(0, -extension.length), extension] : [name, ''];
}
