import { createRequire } from 'node:module';
import { constants } from 'node:os';
import { getSystemErrorMap } from 'node:util';
import type * as KoffiModule from 'koffi';
import { formatAddress, type Address } from '../../../operators/core/datagram.js';
import { decodeSockaddr, encodeSockaddr, SOCKADDR_SIZE } from './sockaddr.js';

export type Koffi = typeof KoffiModule;

export const SOCK_STREAM = 1;
export const SOCK_DGRAM = 2;
export const SOCK_NONBLOCK = 0o4000;
export const SOCK_CLOEXEC = 0o2000000;

/** A socket option, as its level and its number. */
export type SocketOption = readonly [level: number, name: number];

export const SO_REUSEADDR: SocketOption = [1, 2];
export const IP_TOS: SocketOption = [0, 1];
export const IPV6_V6ONLY: SocketOption = [41, 26];
export const IPV6_TCLASS: SocketOption = [41, 67];

/** The numbers and structures here hold on these. Others, such as MIPS and s390x, differ in value or byte order. */
const ARCHITECTURES = ['x64', 'arm64', 'riscv64', 'loong64'];

interface Native {
  koffi: Koffi;
  library: ReturnType<Koffi['load']>;
}

let loaded: Native | Error | undefined;

function load(): Native | Error {
  if (process.platform !== 'linux' || !ARCHITECTURES.includes(process.arch)) {
    return new Error(`it needs 64-bit little-endian Linux, and this is ${process.platform} on ${process.arch}`);
  }
  try {
    const koffi = createRequire(import.meta.url)('koffi') as Koffi;
    // The process's own symbols, so that glibc and musl both serve.
    return { koffi, library: koffi.load(null) };
  } catch (cause) {
    const [reason] = (cause as Error).message.split('\n');
    return new Error(`the optional package koffi did not load (${reason})`, { cause });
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
  let call: ((...args: Args) => Result) | undefined;
  return (...args) => (call ??= native().library.func(prototype) as (...args: Args) => Result)(...args);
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
  bind: declare<[number, Buffer, number]>('int bind(int, const void *, uint32_t)'),
  close: declare<[number]>('int close(int)'),
  getsockname: declare<[number, Buffer, Uint32Array]>('int getsockname(int, void *, void *)'),
  setsockopt: declare<[number, number, number, Buffer, number]>(
    'int setsockopt(int, int, int, const void *, uint32_t)',
  ),
  getsockopt: declare<[number, number, number, Buffer, Uint32Array]>('int getsockopt(int, int, int, void *, void *)'),
};

/** A non-blocking descriptor that child processes do not inherit. `domain` is `AF_INET` or `AF_INET6`. */
export function socket(domain: number, type: number, protocol = 0): number {
  return checked('socket', c.socket(domain, type | SOCK_NONBLOCK | SOCK_CLOEXEC, protocol));
}

/** The host is an IP literal of the descriptor's domain. */
export function bind(fd: number, address: Address): void {
  const sockaddr = encodeSockaddr(address);
  checked('bind', c.bind(fd, sockaddr, sockaddr.length), address);
}

export function close(fd: number): void {
  // Linux frees the descriptor even when it reports an error.
  c.close(fd);
}

export function getsockname(fd: number): Address {
  const sockaddr = Buffer.alloc(SOCKADDR_SIZE);
  checked('getsockname', c.getsockname(fd, sockaddr, Uint32Array.of(sockaddr.length)));
  return decodeSockaddr(sockaddr);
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
