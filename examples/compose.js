// Style three: compose. The operators that sockets are made of work on any Observable, with no socket.
import { map, range } from 'rxjs';
import { emulateLink, fragment, pace, reassemble, reorder } from 'tactical-middleware/operators';

const address = ['10.0.0.2', 5005];
const reports$ = range(1, 12).pipe(map((n) => ({ data: Buffer.alloc(1200, `report ${n};`), address })));

reports$
  .pipe(
    fragment({ mtu: 512 }),
    pace({ rate: 2_000_000 }),
    emulateLink({ profile: 'broadband', loss: 0.05, reorder: 0.2, seed: 1 }),
    reassemble({ onDiscard: ({ fragments }) => console.log(`gave one up with ${fragments} of its 3 fragments`) }),
    reorder({ window: 16, maxDelay: 500 }),
    map(({ data }) => data.toString().split(';')[0]),
  )
  .subscribe(console.log);
