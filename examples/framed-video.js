// Video over TCP. A stream has no message boundaries, so each picture is framed going in and deframed coming out.
import assert from 'node:assert/strict';
import { concatMap, from, lastValueFrom, tap, toArray } from 'rxjs';
import { StreamServer, StreamSocket } from 'tactical-middleware';
import { deframe, frame } from 'tactical-middleware/operators';

// One key frame in ten, as an encoder would give.
const pictures = Array.from({ length: 50 }, (_, n) => Buffer.alloc(n % 10 === 0 ? 150_000 : 2_000 + n, n));
const AF41 = 0x88;

async function camera(address) {
  const stream = await StreamSocket.connect(address, { mtu: 512, tos: AF41 });
  await lastValueFrom(
    from(pictures).pipe(
      frame(),
      concatMap((bytes) => stream.write(bytes)),
    ),
  );
  await stream.close();
}

async function viewer(server) {
  const stream = await server.accept();
  let chunks = 0;
  const shown = await lastValueFrom(
    stream.data$.pipe(
      tap(() => chunks++),
      deframe(),
      toArray(),
    ),
  );
  await stream.close();
  assert.deepEqual(shown, pictures);
  console.log(`${shown.length} pictures came in ${chunks} chunks, and every one is whole`);
}

const server = await StreamServer.listen(['127.0.0.1', 0], { mtu: 512, tos: AF41 });
await Promise.all([camera(server.address), viewer(server)]);
await server.close();
