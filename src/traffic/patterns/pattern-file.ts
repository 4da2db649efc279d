import { InvalidArgumentError } from '../../../operators/core/errors.js';
import { nearest } from '../../../operators/core/nearest.js';
import { ConfigError } from '../../config/config-error.js';
import { readTextFile } from '../../config/text-file.js';
import { FIELD_NAMES, patternSchema } from './pattern-schema.js';
import { MAX_PATTERNS, type Pattern } from './pattern.js';

export interface PatternFile {
  patterns: Pattern[];
  /** The same as compact JSON, which is what a controller hands to its workers. */
  json: string;
}

const FILE_VERSION = 1;

/** JSON has no comments, so these keys stand in for them. */
const REMARK = /^(comments?|description|remarks?|notes?|\$schema|_.*|\/\/.*)$/i;

const fold = (key: string): string => key.toLowerCase().replace(/[\s_-]/g, '');
const FIELDS = new Map(FIELD_NAMES.map((name) => [fold(name), name]));

/** @throws ConfigError that names the worker and the field at fault. */
export function readPatternFile(path: string): PatternFile {
  return parsePatterns(readTextFile(path), path);
}

/** `path` is only for the messages of errors. */
export function parsePatterns(text: string, path: string): PatternFile {
  const refuse = (problem: string, key?: string): never => {
    throw new ConfigError({ path, key }, problem);
  };
  const root = parseJson(text, path);
  if (!isObject(root) || !Array.isArray(root.workers)) return refuse('must hold { "workers": [ ... ] }', 'workers');
  if ((root.version ?? FILE_VERSION) !== FILE_VERSION) refuse(`version must be ${FILE_VERSION}`, 'version');
  const stray = Object.keys(root).find((key) => key !== 'workers' && key !== 'version' && !REMARK.test(key));
  if (stray !== undefined) refuse(`unknown field ${quote(stray)}: each field belongs inside a worker`, stray);
  if (root.workers.length === 0 || root.workers.length > MAX_PATTERNS) {
    refuse(`workers must have from 1 to ${MAX_PATTERNS} entries, not ${root.workers.length}`, 'workers');
  }

  const patterns: Pattern[] = [];
  const entries = root.workers.map((given: unknown, index) => {
    if (!isObject(given)) return refuse(`worker ${index + 1} must be an object in { }`, 'workers');
    const name = Object.entries(given).find(([key]) => fold(key) === 'name')?.[1];
    const label = `worker ${typeof name === 'string' && name.trim() !== '' ? quote(name) : index + 1}`;
    const entry = withKnownFields(given, (problem, key) => refuse(`${label}: ${problem}`, key));
    const result = patternSchema.safeParse(entry);
    if (!result.success) {
      const [key, message] = [String(result.error.issues[0]!.path[0]), result.error.issues[0]!.message];
      return refuse(`${label}: ${key} ${message}`, key);
    }
    if (patterns.some((other) => other.name === result.data.name)) refuse(`${label}: name is used twice`, 'name');
    patterns.push(result.data);
    return entry;
  });
  return { patterns, json: JSON.stringify({ workers: entries }) };
}

/** The named patterns in the file's order, or all when none is named. */
export function selectPatterns(patterns: readonly Pattern[], names: readonly string[]): Pattern[] {
  const known = patterns.map(({ name }) => name);
  const missing = names.find((name) => !known.includes(name));
  if (missing !== undefined) {
    throw new InvalidArgumentError(`no pattern is named ${quote(missing)}: there are ${known.map(quote).join(', ')}`);
  }
  return patterns.filter(({ name }) => names.length === 0 || names.includes(name));
}

/** Spells each key the standard way, so that `tos`, `dest_port` and `expiresAfter` are understood. */
function withKnownFields(given: object, refuse: (problem: string, key: string) => never): Record<string, unknown> {
  const entry: Record<string, unknown> = {};
  for (const [key, value] of Object.entries(given)) {
    if (REMARK.test(key)) continue;
    const name = FIELDS.get(fold(key));
    if (name === undefined) {
      const guess = nearest(key, FIELD_NAMES);
      const help = guess ? `did you mean ${guess}?` : `the fields are ${FIELD_NAMES.join(', ')}`;
      refuse(`unknown field ${quote(key)}: ${help}`, key);
    }
    if (name in entry) refuse(`${name} is given twice`, name);
    entry[name] = value;
  }
  return entry;
}

function parseJson(text: string, path: string): unknown {
  const lineAt = (position: number): number => text.slice(0, position).split('\n').length;
  // Comments and trailing commas, which editors allow, become spaces. So positions stay as they were.
  const strict = text
    .replace(
      /("(?:[^"\\\n]|\\.)*")|\/\/.*|\/\*[^]*?(?:\*\/|$)/g,
      (all, string?: string) => string ?? all.replace(/./g, ' '),
    )
    .replace(/("(?:[^"\\\n]|\\.)*")|,(?=\s*[\]}])/g, (_, string?: string) => string ?? ' ');
  let root: unknown;
  try {
    root = JSON.parse(strict);
  } catch (cause) {
    const { message } = cause as SyntaxError;
    const line = lineAt(faultIn(strict));
    const problem = message.replace(/( in JSON)? at position.*|, (\.\.\.)?".*/s, '').replace(/\s+/g, ' ');
    throw new ConfigError({ path, line }, `is not valid JSON: ${problem}`, { cause });
  }

  // JSON.parse keeps the last of two equal keys without a word.
  const open: Set<string>[] = [];
  for (const { 0: token, 1: key, index } of strict.matchAll(/("(?:[^"\\]|\\.)*")\s*:|"(?:[^"\\]|\\.)*"|[{}]/g)) {
    if (token === '{') open.push(new Set());
    else if (token === '}') open.pop();
    else if (key !== undefined && !REMARK.test(key.slice(1, -1))) {
      if (open.at(-1)!.has(key)) throw new ConfigError({ path, line: lineAt(index) }, `${key} is given twice`);
      open.at(-1)!.add(key);
    }
  }
  return root;
}

/** Where broken JSON goes wrong. The engine gives no position for a stray word, so it is the longest sound start. */
function faultIn(json: string): number {
  const beginsWell = (length: number): boolean => {
    try {
      JSON.parse(json.slice(0, length));
      return true;
    } catch (error) {
      const { message } = error as SyntaxError;
      return message.startsWith('Unexpected end') || Number(/ at position (\d+)/.exec(message)?.[1]) >= length;
    }
  };
  let [sound, broken] = [0, json.trimEnd().length + 1];
  while (broken - sound > 1) {
    const middle = (sound + broken) >> 1;
    if (beginsWell(middle)) sound = middle;
    else broken = middle;
  }
  return sound;
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function quote(text: string): string {
  return JSON.stringify(text.slice(0, 80));
}
