// Three vehicles share their positions. Each names only the one before it, and there is no server.
import { filter, firstValueFrom } from 'rxjs';
import { MessageSocket } from 'tactical-middleware';

const vehicles = [];
for (const callsign of ['Alpha', 'Bravo', 'Charlie']) {
  const socket = await MessageSocket.open({ bind: ['127.0.0.1', 0] });
  const group = await socket.join('convoy', { members: vehicles.slice(-1).map(({ socket }) => socket.address) });
  const map = new Map();
  group.messages$.subscribe(({ data }) => {
    const { from, east, north } = JSON.parse(data);
    map.set(from, `${east} ${north}`);
  });
  vehicles.push({ callsign, socket, group, map });
}
await Promise.all(vehicles.map(({ group }) => firstValueFrom(group.members$.pipe(filter((all) => all.length === 2)))));

// On a slow link, `latest` lets a new position take the place of one that has not gone yet.
await Promise.all(
  vehicles.map(async ({ callsign, group }, place) => {
    for (let step = 0; step < 5; step++) {
      const position = { from: callsign, east: 4400 + 10 * step - 25 * place, north: 7100 + 3 * step };
      const { failed } = await group.send(JSON.stringify(position), { latest: 'position', expiresAfter: 30_000 });
      for (const { address, error } of failed) console.log(`${callsign} did not reach ${address}: ${error.message}`);
    }
  }),
);

for (const { callsign, map } of vehicles) console.log(`${callsign} sees`, Object.fromEntries(map));
await Promise.all(vehicles.map(({ socket }) => socket.close()));
