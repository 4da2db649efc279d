// One end of a bulk transfer over loopback, in a process of its own. The parent gives the job as JSON.
import { once } from 'node:events';
import net from 'node:net';
import { StreamServer, StreamSocket } from 'tactical-middleware';
import * as libc from '../../dist/src/carriers/linux/libc.js';
import { bind } from '../../dist/src/carriers/linux/sockaddr.js';

const { role, contender, carrier, port, milliseconds, settings } = JSON.parse(process.argv[2]);
const HOST = '127.0.0.1';
const MTU = 512;
const [AF_INET, TCP_MAXSEG] = [2, [6, 2]];
const options = { carrier, mtu: MTU, rate: Infinity, congestionAlgorithms: [], ...settings };
const block = Buffer.alloc(64 * 1024, 1);

/** A descriptor with the segment size that the Linux carrier sets. The portable one leaves the kernel's. */
function descriptor() {
  const fd = libc.socket(AF_INET, libc.SOCK_STREAM);
  libc.setsockopt(fd, TCP_MAXSEG, MTU - 40);
  return fd;
}

/** Counts from the first chunk's arrival to the end of the stream. */
function meter() {
  let start;
  let bytes = 0;
  return {
    next: (chunk) => (start === undefined ? (start = performance.now()) : (bytes += chunk.length)),
    complete: () => process.send({ perSecond: (bytes * 1000) / (performance.now() - start) }),
  };
}

const roles = {
  baseline: {
    async receive() {
      const { next, complete } = meter();
      const server = net.createServer((socket) => socket.on('data', next).on('end', complete) && server.close());
      const fd = carrier === 'linux' ? descriptor() : undefined;
      if (fd !== undefined) bind(fd, [HOST, 0]);
      await once(server.listen(fd === undefined ? { host: HOST, port: 0 } : { fd }), 'listening');
      process.send({ port: server.address().port });
    },
    async send() {
      const socket = new net.Socket(carrier === 'linux' ? { fd: descriptor(), manualStart: true } : {});
      await once(socket.connect(port, HOST), 'connect');
      for (const end = performance.now() + milliseconds; performance.now() < end;) {
        if (!socket.write(block)) await once(socket, 'drain');
      }
      socket.end().resume();
    },
  },
  ours: {
    async receive() {
      const { next, complete } = meter();
      const server = await StreamServer.listen([HOST, 0], options);
      process.send({ port: server.address[1] });
      const stream = await server.accept();
      for await (const chunk of stream) next(chunk);
      complete();
      await Promise.all([stream.close(), server.close()]);
    },
    async send() {
      const stream = await StreamSocket.connect([HOST, port], options);
      for (const end = performance.now() + milliseconds; performance.now() < end;) await stream.write(block);
      await stream.close();
    },
  },
};

await roles[contender][role]();
