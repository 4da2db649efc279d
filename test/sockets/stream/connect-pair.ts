import { StreamServer, StreamSocket } from '../../../src/sockets/stream/index.js';

/** A connection between the two ends of a world. */
export async function connectPair({ near, far, host, own }, clientOptions = {}, serverOptions = {}) {
  const server = own(await StreamServer.listen([host, 0], { ...far, ...serverOptions }));
  const client = own(await StreamSocket.connect(server.address, { ...near, ...clientOptions }));
  return { server, client, peer: own(await server.accept()) };
}
