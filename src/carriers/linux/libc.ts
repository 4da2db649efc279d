import { createRequire } from 'node:module';
import { constants } from 'node:os';
import { getSystemErrorMap } from 'node:util';
import { isMainThread } from 'node:worker_threads';
import type * as KoffiModule from 'koffi';
import { formatAddress, type Address } from '../../../operators/core/datagram.js';

type Koffi = typeof KoffiModule;

export const SOCK_STREAM = 1;
export const SOCK_DGRAM = 2;
export const SOCK_NONBLOCK = 0o4000;
export const SOCK_CLOEXEC = 0o2000000;

/** A socket option, as its level and its number. */
export type SocketOption = readonly [level: number, name: number];

export const SO_REUSEADDR: SocketOption = [1, 2];
export const IP_TOS: SocketOption = [0, 1];
export const IP_PKTINFO: SocketOption = [0, 8];
export const IPV6_PKTINFO: SocketOption = [41, 50];
export const IPV6_V6ONLY: SocketOption = [41, 26];
export const IPV6_TCLASS: SocketOption = [41, 67];

/** The numbers and structures here hold on these. Others, such as MIPS and s390x, differ in value or byte order. */
const ARCHITECTURES = ['x64', 'arm64', 'riscv64', 'loong64'];

interface Native {
  koffi: Koffi;
  library: ReturnType<Koffi['load']>;
}

let loaded: Native | Error | undefined;

type Call = (...args: unknown[]) => unknown;

/** Every function that has been declared, by its prototype, and its code once that has been looked up. */
const declared = new Map<string, Call | undefined>();

function load(): Native | Error {
  if (process.platform !== 'linux' || !ARCHITECTURES.includes(process.arch)) {
    return new Error(`it needs 64-bit little-endian Linux, and this is ${process.platform} on ${process.arch}`);
  }
  try {
    // A CommonJS bundle has no `import.meta`. No bundler follows this `require`, so none trips over the native code.
    const here = (import.meta.url as string | undefined) ?? __filename;
    const koffi = createRequire(here)('koffi') as Koffi;
    // The process's own symbols, so that glibc and musl both serve.
    const library = koffi.load(null);
    if (!isMainThread) lookUpAll(library);
    return { koffi, library };
  } catch (cause) {
    const [reason] = (cause as Error).message.split('\n');
    return new Error(`the optional package koffi did not load (${reason})`, { cause });
  }
}

/** koffi survives its thread being terminated during a call, but not during a look-up. So none is left for later. */
function lookUpAll(library: Native['library']): void {
  for (const prototype of declared.keys()) {
    try {
      declared.set(prototype, library.func(prototype) as Call);
    } catch {
      // Whoever calls it hears that it is missing.
    }
  }
}

/** Why libc cannot be called here, or `undefined` if it can. The first call loads koffi. */
export function libcUnavailable(): string | undefined {
  loaded ??= load();
  return loaded instanceof Error ? loaded.message : undefined;
}

/** koffi and the C library. Throws where `libcUnavailable()` gives a reason. */
export function native(): Native {
  loaded ??= load();
  if (loaded instanceof Error)
    throw new Error(`The Linux carrier is unavailable: ${loaded.message}`, { cause: loaded });
  return loaded;
}

/** A C function that is looked up at its first call, so that declaring it at the top of a file loads nothing. */
export function declare<Args extends unknown[], Result = number>(prototype: string): (...args: Args) => Result {
  if (!declared.has(prototype)) declared.set(prototype, undefined);
  let call: Call | undefined;
  return (...args) => (call ??= lookUp(prototype))(...args) as Result;
}

function lookUp(prototype: string): Call {
  const { library } = native();
  return declared.get(prototype) ?? (library.func(prototype) as Call);
}

/** The `errno` of the latest call. Compare it with `os.constants.errno`. */
export function errno(): number {
  return native().koffi.errno();
}

/** An error shaped like those of Node's own sockets, with `code`, `errno` and `syscall`. */
export function systemError(syscall: string, address?: Address, number = errno()): NodeJS.ErrnoException {
  const [known, meaning = 'system error'] = getSystemErrorMap().get(-number) ?? [];
  const code = known ?? Object.entries(constants.errno).find(([, value]) => value === number)?.[0] ?? 'UNKNOWN';
  const error = new Error(`${syscall} ${code}: ${meaning}${address ? ` ${formatAddress(address)}` : ''}`);
  return Object.assign(error, { code, errno: -number, syscall }, address && { address: address[0], port: address[1] });
}

/** Passes a call's result on, or throws its `errno` if it is negative. */
export function checked(syscall: string, result: number, address?: Address): number {
  if (result < 0) throw systemError(syscall, address);
  return result;
}

const c = {
  socket: declare<[number, number, number]>('int socket(int, int, int)'),
  dup3: declare<[number, number, number]>('int dup3(int, int, int)'),
  setsockopt: declare<[number, number, number, Buffer, number]>(
    'int setsockopt(int, int, int, const void *, uint32_t)',
  ),
  getsockopt: declare<[number, number, number, Buffer, Uint32Array]>('int getsockopt(int, int, int, void *, void *)'),
};

/** A non-blocking descriptor that child processes do not inherit. `domain` is `AF_INET` or `AF_INET6`. */
export function socket(domain: number, type: number): number {
  return checked('socket', c.socket(domain, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
}

/** Linux frees the descriptor even when it reports an error. */
export const close = declare<[number], void>('int close(int)');

/** Closes the file that `to` names, and makes it name that of `from`. */
export function copyDescriptor(from: number, to: number): void {
  checked('dup3', c.dup3(from, to, SOCK_CLOEXEC));
}

/** A number is passed as a C `int`. */
export function setsockopt(fd: number, [level, name]: SocketOption, value: number | Buffer): void {
  const bytes = typeof value === 'number' ? Buffer.from(Int32Array.of(value).buffer) : value;
  checked('setsockopt', c.setsockopt(fd, level, name, bytes, bytes.length));
}

/** An option that is a C `int`. */
export function getsockopt(fd: number, option: SocketOption): number {
  return getsockoptBytes(fd, option, 4).readInt32LE();
}

/** As many bytes of an option as the kernel gives, up to `size`. */
export function getsockoptBytes(fd: number, [level, name]: SocketOption, size: number): Buffer {
  const bytes = Buffer.alloc(size);
  const length = Uint32Array.of(size);
  checked('getsockopt', c.getsockopt(fd, level, name, bytes, length));
  return bytes.subarray(0, length[0]);
}
