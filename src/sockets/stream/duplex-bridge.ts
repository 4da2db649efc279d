import { Duplex } from 'node:stream';

interface Connection {
  read(): Promise<Buffer | undefined>;
  write(data: Buffer): Promise<void>;
  end(): Promise<void>;
  close(): Promise<void>;
  abort(): Promise<void>;
}

/** A Node stream over a socket's own reads and writes, so that it keeps the socket's rate and back-pressure. */
export function bridgeToDuplex(socket: Connection): Duplex {
  const duplex: Duplex = new Duplex({
    allowHalfOpen: true,
    read() {
      socket.read().then(
        (chunk) => duplex.push(chunk ?? null),
        (error: Error) => duplex.destroy(error),
      );
    },
    writev(chunks, done) {
      const data = chunks.map(({ chunk }) => chunk as Buffer);
      socket.write(data.length === 1 ? data[0]! : Buffer.concat(data)).then(() => done(), done);
    },
    final(done) {
      socket.end().then(() => done(), done);
    },
    destroy(error, done) {
      // Closing would show the peer a clean end of a stream that is not whole.
      const cutShort = error !== null || duplex.writableLength > 0;
      void (cutShort ? socket.abort() : socket.close()).then(() => done(error));
    },
  });
  return duplex;
}
