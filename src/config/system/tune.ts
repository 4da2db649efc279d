import { nearest } from '../../../operators/core/nearest.js';
import { reasonOf } from '../text-file.js';
import type { WantedSetting } from './system-file.js';
import { ALLOWED_ALGORITHMS, AVAILABLE_ALGORITHMS, DEFAULT_ALGORITHM, type TcpKernel } from './tcp-kernel.js';

export interface SettingReport {
  name: string;
  /** The value before any change. */
  current?: string;
  wanted: string;
  state: 'same' | 'differs' | 'set' | 'failed';
  reason?: string;
}

export interface AlgorithmReport {
  name: string;
  state: 'allowed' | 'not allowed' | 'not loaded';
  reason?: string;
}

export interface SystemReport {
  settings: SettingReport[];
  algorithms: AlgorithmReport[];
}

const HOST_WIDE = 'it is host-wide, and cannot be changed from a network namespace';

/**
 * Compares the kernel with what is wanted, and with `apply` changes it and reads each value back. One failure does not
 * stop the rest. `algorithms` are added to the allowed list, unless the settings state that list themselves.
 */
export function tune(
  kernel: TcpKernel,
  wanted: WantedSetting[],
  algorithms: readonly string[],
  apply: boolean,
): SystemReport {
  const listOf = (name: string): string[] => kernel.read(name).split(' ').filter(Boolean);
  const stated = (name: string): string[] | undefined => wanted.find((each) => each.name === name)?.value.split(' ');
  const names = kernel.names();
  const onHost = names.includes(ALLOWED_ALGORITHMS) && kernel.changeable(ALLOWED_ALGORITHMS);
  const allowedNow = (): string[] => (names.includes(ALLOWED_ALGORITHMS) ? listOf(ALLOWED_ALGORITHMS) : []);
  const availableNow = (): string[] => (names.includes(AVAILABLE_ALGORITHMS) ? listOf(AVAILABLE_ALGORITHMS) : []);
  const needed = [...new Set([...(stated(DEFAULT_ALGORITHM) ?? []), ...(stated(ALLOWED_ALGORITHMS) ?? algorithms)])];

  const whyNotLoaded = new Map<string, string>();
  for (const name of apply && onHost ? needed : []) {
    try {
      if (!availableNow().includes(name)) kernel.loadAlgorithm(name);
    } catch (error) {
      whyNotLoaded.set(name, reasonOf(error));
    }
  }

  // The allowed list goes last, because choosing the default algorithm also changes it.
  const available = availableNow();
  const list = stated(ALLOWED_ALGORITHMS) ?? [...allowedNow(), ...needed.filter((name) => available.includes(name))];
  const all = wanted.filter(({ name }) => name !== ALLOWED_ALGORITHMS);
  if (onHost || stated(ALLOWED_ALGORITHMS)) all.push({ name: ALLOWED_ALGORITHMS, value: [...new Set(list)].join(' ') });
  const compared = all.map((setting) => compare(kernel, names, setting));
  const settings = apply ? compared.map((setting) => change(kernel, setting)) : compared;

  const allowed = allowedNow();
  const reports = needed.map((name): AlgorithmReport => {
    if (allowed.includes(name)) return { name, state: 'allowed' };
    const reason = onHost ? (whyNotLoaded.get(name) ?? settings.at(-1)?.reason) : HOST_WIDE;
    return { name, state: available.includes(name) ? 'not allowed' : 'not loaded', reason };
  });
  return { settings, algorithms: reports };
}

function compare(kernel: TcpKernel, names: string[], { name, value: wanted }: WantedSetting): SettingReport {
  if (!names.includes(name)) {
    const guess = nearest(name, names);
    const reason = `this kernel or namespace has no such setting${guess ? ` (did you mean ${guess}?)` : ''}`;
    return { name, wanted, state: 'failed', reason };
  }
  try {
    const current = kernel.read(name);
    if (matches(name, current, wanted)) return { name, current, wanted, state: 'same' };
    if (kernel.changeable(name)) return { name, current, wanted, state: 'differs' };
    const reason = name === ALLOWED_ALGORITHMS ? HOST_WIDE : 'it is read-only';
    return { name, current, wanted, state: 'failed', reason };
  } catch (error) {
    return { name, wanted, state: 'failed', reason: `it cannot be read: ${reasonOf(error)}` };
  }
}

function change(kernel: TcpKernel, setting: SettingReport): SettingReport {
  const { name, wanted, state } = setting;
  if (state === 'failed') return setting;
  try {
    if (!matches(name, kernel.read(name), wanted)) kernel.write(name, wanted);
    const readBack = kernel.read(name);
    if (matches(name, readBack, wanted)) return { ...setting, state: state === 'same' ? 'same' : 'set' };
    return { ...setting, state: 'failed', reason: `it reads back as ${readBack}` };
  } catch (error) {
    return { ...setting, state: 'failed', reason: reasonOf(error) };
  }
}

/** The kernel lists algorithms in an order of its own. */
function matches(name: string, a: string, b: string): boolean {
  const sorted = (list: string): string => list.split(' ').sort().join(' ');
  return name === ALLOWED_ALGORITHMS ? sorted(a) === sorted(b) : a === b;
}
