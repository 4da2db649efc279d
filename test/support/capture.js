// Records a device's IP packets until standard input ends, then prints each on a line, in base64.
// They wait in the socket's buffer until then, so a busy machine loses none.
import { once } from 'node:events';
import koffi from 'koffi';

const [AF_PACKET, SOCK_DGRAM, MSG_DONTWAIT] = [17, 2, 0x40];
const [SOL_SOCKET, SO_RCVBUFFORCE, SOL_PACKET, PACKET_STATISTICS] = [1, 33, 263, 6];
const [ETH_P_ALL, ETH_P_IP, ETH_P_IPV6, PACKET_OUTGOING] = [3, 0x0800, 0x86dd, 4];

const libc = koffi.load(null);
function call(prototype, ...args) {
  const result = libc.func(prototype)(...args);
  if (result < 0) throw new Error(`${prototype} failed with errno ${koffi.errno()}`);
  return result;
}

const device = process.argv[2];
const fd = call('int socket(int, int, int)', AF_PACKET, SOCK_DGRAM, 0);
call('int setsockopt(int, int, int, void *, int)', fd, SOL_SOCKET, SO_RCVBUFFORCE, Int32Array.of(2 ** 28), 4);
const link = Buffer.alloc(20);
link.writeUInt16LE(AF_PACKET, 0);
link.writeUInt16BE(ETH_P_ALL, 2);
link.writeInt32LE(call('int if_nametoindex(const char *)', device), 4);
call('int bind(int, void *, int)', fd, link, link.length);

console.log('ready');
await once(process.stdin.resume(), 'end');

const counts = new Uint32Array(2);
call('int getsockopt(int, int, int, void *, void *)', fd, SOL_PACKET, PACKET_STATISTICS, counts, Int32Array.of(8));
if (counts[1] > 0) throw new Error(`the capture lost ${counts[1]} packets`);

const recvfrom = libc.func('intptr_t recvfrom(int, void *, size_t, int, void *, void *)');
const packet = Buffer.alloc(2 ** 17);
for (let left = counts[0]; left > 0;) {
  const size = recvfrom(fd, packet, packet.length, MSG_DONTWAIT, link, Int32Array.of(link.length));
  // A device that went down leaves one error in front of the packets.
  if (size < 0 && koffi.errno() === koffi.os.errno.ENETDOWN) continue;
  if (size < 0) throw new Error(`recvfrom failed with errno ${koffi.errno()}`);
  left--;
  const seenTwice = device === 'lo' && link[10] === PACKET_OUTGOING;
  if ([ETH_P_IP, ETH_P_IPV6].includes(link.readUInt16BE(2)) && !seenTwice) {
    console.log(packet.toString('base64', 0, size));
  }
}
