import type { Warning } from '../../../operators/core/warning.js';
import {
  checkDictionaries,
  DICTIONARY_WINDOW,
  MAX_DICTIONARY_SIZE,
  type Dictionary,
  type DictionaryOptions,
} from '../../../operators/message/wire/dictionary.js';
import type { Settings } from '../../config/settings.js';
import { readBinaryFile } from '../../config/text-file.js';

/** Reads and checks a socket's dictionaries, before anything is opened. The option beats the files. */
export function resolveDictionaries(
  { dictionary }: DictionaryOptions,
  { dictionaryFile: paths = [] }: Pick<Settings, 'dictionaryFile'>,
): { dictionaries: Dictionary[]; warnings: Warning[] } {
  const given = dictionary === undefined ? paths.map((path) => readBinaryFile(path, MAX_DICTIONARY_SIZE)) : dictionary;
  const dictionaries = checkDictionaries(given);
  const setting = dictionary === undefined ? 'dictionaryFile' : 'dictionary';
  const warnings = [given].flat().flatMap((each, index): Warning[] => {
    const doubt = doubtAbout(Buffer.byteLength(each));
    const name = dictionary === undefined ? paths[index] : 'the dictionary';
    return doubt ? [{ type: 'warning', setting, message: `${name} ${doubt}` }] : [];
  });
  return { dictionaries, warnings };
}

function doubtAbout(size: number): string | undefined {
  if (size === 0) return 'is empty, so it saves nothing';
  if (size <= DICTIONARY_WINDOW) return undefined;
  return `has ${size} bytes, and only the last ${DICTIONARY_WINDOW} are used: tmw dictionary builds a smaller one`;
}
