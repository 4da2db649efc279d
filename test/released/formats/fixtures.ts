import { readdirSync, readFileSync } from 'node:fs';

const FIXTURES = new URL('../fixtures/', import.meta.url);

export type FixtureName = 'samples' | 'scenes' | 'transfers' | 'files';

export const folderOf = (release: string) => new URL(`${release}/`, FIXTURES);

export const releases = () => readdirSync(FIXTURES);

export const bytes = (hex: string) => Buffer.from(hex, 'hex');

/** JSON in which a Buffer is `{ "hex": … }`. */
export function toJson(value: unknown): string {
  return JSON.stringify(value, (_, each) =>
    each?.type === 'Buffer' ? { hex: Buffer.from(each.data).toString('hex') } : each,
  );
}

function fromJson(text: string) {
  return JSON.parse(text, (_, each) => (typeof each?.hex === 'string' ? bytes(each.hex) : each));
}

export function readFixture(release: string, name: FixtureName) {
  return fromJson(readFileSync(new URL(`${name}.json`, folderOf(release)), 'utf8'));
}
