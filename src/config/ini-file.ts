import { unsafe } from 'ini';
import { nearest } from '../../operators/core/nearest.js';
import { ConfigError } from './config-error.js';
import { readTextFile } from './text-file.js';
import type { TextForm } from './units.js';

export interface IniEntry {
  /** In lower case, with `_` between its words. */
  key: string;
  /** As written, less a comment that follows a space. Each continuation line follows a `\n`. */
  value: string;
  line: number;
}

export interface IniSection {
  name: string;
  /** Tells this section's keys from those that another program keeps in the same file. */
  owns(key: string): boolean;
  /** What may stand in front of a key without making it another. */
  prefix?: RegExp;
}

interface Line {
  text: string;
  number: number;
}

interface Block {
  /** Empty for the lines above the first header. */
  name: string;
  header: number;
  lines: Line[];
}

const HEADER = /^\[([^\]]*)\]\s*(?:[#;].*)?$/;
const ASSIGNMENT = /^([^=:]+)[=:](.*)$/;
const WINDOWS_PATH = /^["']?[a-z]:[\\/]/i;
const COMMENT_AFTER_QUOTES = /^(\s*(?:"[^"]*"|'[^']*'))(?:#|;(?!\s*["'])).*/;
const QUOTED_OR_COMMENT = /(?<=^|[\s,[])(?:"[^"]*"|'[^']*')|(?:^|\s)[#;].*/g;

/**
 * The entries of one section, read as Python's configparser does and more forgivingly. The lines are split here because
 * `ini.parse` has no line numbers, skips what it cannot read and lets a repeated key win.
 */
export function readIniSection(path: string, section: IniSection): IniEntry[] {
  const blocks = blocksOf(path, readTextFile(path));
  const entriesIn = (...names: string[]): IniEntry[] =>
    blocks
      .filter(({ name }) => names.includes(name))
      .flatMap(({ lines }) => entriesOf(path, lines))
      .map((entry) => ({ ...entry, key: entry.key.replace(section.prefix ?? '', '') }));
  refuseMisnamed(path, blocks, section);

  const entries = refuseRepeats(path, entriesIn('', section.name));
  const defaults = refuseRepeats(
    path,
    entriesIn('default').filter(({ key }) => section.owns(key)),
  );
  return [...defaults.filter(({ key }) => !entries.some((entry) => entry.key === key)), ...entries];
}

/** The assignments that reading `section` skips: those of other sections, and others' keys under `[DEFAULT]`. */
export function skippedIniEntries(path: string, section: IniSection): (IniEntry & { section: string })[] {
  return blocksOf(path, readTextFile(path))
    .filter(({ name }) => name !== '' && name !== section.name)
    .flatMap(({ name, lines }) =>
      lines.flatMap(({ text, number }) => {
        const assignment = ASSIGNMENT.exec(withoutComment(text));
        if (!assignment) return [];
        return { section: name, key: nameOf(assignment[1]!), value: withoutComment(assignment[2]!), line: number };
      }),
    )
    .filter((entry) => entry.section !== 'default' || !section.owns(entry.key));
}

function refuseRepeats(path: string, entries: IniEntry[]): IniEntry[] {
  const lineOf = new Map<string, number>();
  for (const { key, line } of entries) {
    const first = lineOf.get(key);
    if (first) throw new ConfigError({ path, line, key }, `${key} is repeated: it is already set on line ${first}`);
    lineOf.set(key, line);
  }
  return entries;
}

export function hasIniSection(path: string, name: string): boolean {
  return blocksOf(path, readTextFile(path)).some((block) => block.name === name);
}

/** An entry's value, or else a `ConfigError` that says what is allowed. */
export function readEntry<T>(path: string, { key, value, line }: IniEntry, form: TextForm<T>): T {
  const read = form.read(value);
  if (read !== undefined) return read;
  const shown = value === '' ? 'empty' : JSON.stringify(value.slice(0, 60));
  throw new ConfigError({ path, line, key }, `${key} must be ${form.allowed}, not ${shown}`);
}

/** A value that is one number or word: without its quotes, and without a comment that touches it. */
export function scalarOf(value: string): string {
  return String(unsafe(value.replace(/[“”„]/g, '"').replace(/[‘’]/g, "'"))).trim();
}

/** A path keeps its `#`, `;` and backslashes, which `ini` would take for comments and escapes. */
export function pathsOf(value: string, several: boolean): string[] {
  const items = value.match(several ? /\s*(?:"[^"]*"|'[^']*'|[^,\n]+)/g : /.+/g) ?? [];
  return items.map((item) => item.trim().replace(/^["'“‘](.*)["'”’]$/, '$1')).filter(Boolean);
}

function nameOf(text: string): string {
  return scalarOf(text.slice(0, 200))
    .toLowerCase()
    .replace(/[\s-]+/g, '_');
}

function blocksOf(path: string, text: string): Block[] {
  const blocks: Block[] = [{ name: '', header: 0, lines: [] }];
  text.split('\n').forEach((line, index) => {
    const trimmed = line.trim();
    // Old Windows tools end a file with Ctrl-Z.
    if (trimmed === '' || trimmed === '\x1a' || /^[#;]/.test(trimmed)) return;
    const header = HEADER.exec(trimmed);
    if (header) blocks.push({ name: nameOf(header[1]!), header: index + 1, lines: [] });
    else if (/^\[[^\]]*$/.test(trimmed)) throw new ConfigError({ path, line: index + 1 }, 'a header must end with ]');
    else blocks.at(-1)!.lines.push({ text: line, number: index + 1 });
  });
  return blocks;
}

function entriesOf(path: string, lines: Line[]): IniEntry[] {
  const entries: IniEntry[] = [];
  let keyIndent = Infinity;
  for (const { text, number } of lines) {
    const indent = text.search(/\S/);
    const content = withoutComment(text);
    const assignment = WINDOWS_PATH.test(content) ? null : ASSIGNMENT.exec(content);
    if (assignment) {
      entries.push({ key: nameOf(assignment[1]!), value: withoutComment(assignment[2]!), line: number });
      keyIndent = indent;
    } else if (indent > keyIndent) {
      const entry = entries.at(-1)!;
      entry.value += entry.value === '' ? content : `\n${content}`;
    } else {
      // Only a short first word is quoted, in case the file is a secret key named by mistake.
      const key = /^[a-z_]{1,24}(?=\s|$)/i.exec(content)?.[0].toLowerCase();
      const problem = `expected "${key ?? 'key'} = value", a [section] or a # comment`;
      throw new ConfigError({ path, line: number, key }, problem);
    }
  }
  return entries;
}

function withoutComment(text: string): string {
  return text
    .replace(COMMENT_AFTER_QUOTES, '$1')
    .replace(QUOTED_OR_COMMENT, (match) => (/^["']/.test(match) ? match : ''))
    .trim();
}

/** Other sections belong to other programs, but a misspelt header must not silently leave every default in force. */
function refuseMisnamed(path: string, blocks: Block[], section: IniSection): void {
  const present = blocks.some(({ name }) => name === section.name);
  for (const { name, header, lines } of blocks) {
    if (['', 'default', section.name].includes(name)) continue;
    const holdsOurs = lines.some(({ text }) => section.owns(nameOf(text.split(/[=:]/, 1)[0]!)));
    if (nearest(name, [section.name]) ?? (holdsOurs && !present)) {
      throw new ConfigError({ path, line: header }, `the section must be [${section.name}], not [${name}]`);
    }
  }
}
