import type { Socket } from 'node:net';
import { constants } from 'node:os';
import type { Address } from '../../../operators/core/datagram.js';
import { familyOf } from '../../../operators/core/ip.js';
import type { StreamPort, TransportInfo } from '../stream-port.js';
import { tcpOverhead, TIMESTAMPS_SIZE } from '../tcp.js';
import { declare, errno, getsockopt, getsockoptBytes, setsockopt, systemError, type SocketOption } from './libc.js';
import { getsockname } from './sockaddr.js';
import { getCongestionAlgorithm, getTos, setPeerTimeout, setTos } from './tcp-options.js';

const SO_ERROR: SocketOption = [1, 4];
const SO_LINGER: SocketOption = [1, 13];
const TCP_INFO: SocketOption = [6, 11];
const SIOCOUTQ = 0x5411;
const MSG_NOSIGNAL = 0x4000;
const TCP_CLOSE = 7;

/** Offsets in `struct tcp_info`. */
const INFO = {
  state: 0,
  options: 5,
  rtt: 68,
  totalRetrans: 100,
  bytesReceived: 128,
  segsOut: 136,
  segsIn: 140,
  dataSegsIn: 152,
  delivered: 192,
  bytesSent: 200,
  size: 208,
};
const TCPI_OPT_TIMESTAMPS = 1;

const send = declare<[number, Buffer, number, number]>('intptr_t send(int, const void *, size_t, int)');
const ioctl = declare<[number, number, Int32Array]>('int ioctl(int, unsigned long, void *)');

/** A connection whose descriptor Node owns. Once the duplex is destroyed the number may be another file's. */
export class LinuxStreamPort implements StreamPort {
  readonly address: Address;
  #tos: number;

  constructor(
    readonly duplex: Socket,
    private readonly fd: number,
    private readonly domain: number,
    readonly remoteAddress: Address,
  ) {
    this.address = getsockname(fd);
    this.#tos = getTos(fd, remoteAddress[0]);
  }

  get tos(): number {
    return this.#tos;
  }

  set tos(tos: number) {
    if (this.duplex.destroyed) return;
    setTos(this.fd, this.domain, tos);
    this.#tos = getTos(this.fd, this.remoteAddress[0]);
  }

  setPeerTimeout(milliseconds: number): void {
    if (!this.duplex.destroyed) setPeerTimeout(this.fd, milliseconds);
  }

  reset(): void {
    if (this.duplex.destroyed) return;
    setsockopt(this.fd, SO_LINGER, Buffer.from(Int32Array.of(1, 0).buffer));
    this.duplex.destroy();
  }

  unacknowledged(): number {
    if (this.duplex.destroyed || getsockoptBytes(this.fd, TCP_INFO, 1)[INFO.state] === TCP_CLOSE) return 0;
    const count = new Int32Array(1);
    ioctl(this.fd, SIOCOUTQ, count);
    // The FIN takes a sequence number, so the kernel counts it as a byte.
    return Math.max(0, count[0]! - (this.duplex.writableFinished ? 1 : 0));
  }

  tryWrite(data: Buffer): number {
    if (this.duplex.destroyed) return 0;
    const taken = send(this.fd, data, data.length, MSG_NOSIGNAL);
    if (taken >= 0) return taken;
    // The kernel reports a connection's error once, so a reader would otherwise take a reset for a clean end.
    const number = errno();
    if (number !== constants.errno.EAGAIN && number !== constants.errno.EINTR) {
      this.duplex.destroy(systemError('write', undefined, number));
    }
    return 0;
  }

  errorBehindEnd(): Error | undefined {
    const number = this.duplex.destroyed ? 0 : getsockopt(this.fd, SO_ERROR);
    // EPIPE is a reset that came after the peer's FIN, so the stream is whole.
    return number === 0 || number === constants.errno.EPIPE ? undefined : systemError('read', undefined, number);
  }

  info(): TransportInfo | undefined {
    if (this.duplex.destroyed) return undefined;
    const info = getsockoptBytes(this.fd, TCP_INFO, INFO.size);
    if (info.length < INFO.size) return undefined;
    const [packetsSent, packetsReceived] = [info.readUInt32LE(INFO.segsOut), info.readUInt32LE(INFO.segsIn)];
    const timestamps = info[INFO.options]! & TCPI_OPT_TIMESTAMPS ? TIMESTAMPS_SIZE : 0;
    const headers = tcpOverhead(familyOf(this.remoteAddress[0])) + timestamps;
    return {
      congestionAlgorithm: getCongestionAlgorithm(this.fd),
      roundTripTime: info.readUInt32LE(INFO.rtt) / 1000,
      packetsSent,
      packetsDelivered: info.readUInt32LE(INFO.delivered),
      packetsReceived,
      dataPacketsReceived: info.readUInt32LE(INFO.dataSegsIn),
      retransmissions: info.readUInt32LE(INFO.totalRetrans),
      wireBytesSent: Number(info.readBigUInt64LE(INFO.bytesSent)) + packetsSent * headers,
      wireBytesReceived: Number(info.readBigUInt64LE(INFO.bytesReceived)) + packetsReceived * headers,
    };
  }
}
