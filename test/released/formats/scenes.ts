import type { Props, Role, Scene } from './stage.js';

/* Recordings depend on these scripts, so what a recorded role does never changes. Add another scene. */

// Keys for tests only: their secret bytes count up from 0x00, 0xa0 and 0xc0.
const key = 'tmw-key-1:AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh_7Nvqz';
const IDENTITIES = [
  {
    publicKey:
      'tmw-public-1:s0L61RTf6mB51Xfx3pZWGq4Fy-yPQg06ujTzYioxFR9Aalv0baGmmYKPBNqaUKOyv0dpUSDyBTKfIzsVYgfSzo3d6sk',
    secretKey: 'tmw-secret-1:oKGio6SlpqeoqaqrrK2ur7CxsrO0tba3uLm6u7y9vr9u1kFo',
  },
  {
    publicKey:
      'tmw-public-1:5U9PTt47kjDJVUGsAY7AeZe0GFr7fkw-k3tkeiLkbwiSs77Lfc047XMBMdHndIrB6mqmMOTaTHfkJ4COSop9j2_vXWU',
    secretKey: 'tmw-secret-1:wMHCw8TFxsfIycrLzM3Oz9DR0tPU1dbX2Nna29zd3t9Mbdlc',
  },
];

const addressOf = (index: number) => [`10.0.0.${index + 1}`, 7000] as const;
const [FIRST, SECOND] = [addressOf(0), addressOf(1)];
const MULTICAST = ['239.1.2.3', 7100] as const;
const MTU = 200;
const SYMBOL = /^b[89]/;
const RECEIPT_OR_PIECE = new RegExp(`^b[cd].{16}0a|${Buffer.from('halt').toString('hex')}$`);
const LONG = Array.from({ length: 40 }, (_, index) => `grid ${index}`).join();

type Protection = (index: number) => object;
const plain: Protection = () => ({});
const keyed: Protection = () => ({ key });
const identified: Protection = (index) => ({
  identity: IDENTITIES[index],
  peers: IDENTITIES.map(({ publicKey }, each) => ({ publicKey, address: addressOf(each) })).toSpliced(index, 1),
});

function open({ library, socket }: Props, kind: string, index: number, options: object) {
  return library[kind].open({ ...socket, bind: addressOf(index), mtu: MTU, ...options });
}

/** The list fills as messages arrive. */
function hear(source: AsyncIterable<{ data: Buffer }>): object[] {
  const heard: object[] = [];
  const read = async () => {
    for await (const message of source) heard.push({ ...message, data: String(message.data) });
  };
  read().catch((error) => heard.push({ error: error.name }));
  return heard;
}

function listener(kind: string, options: object, fixed = 0): Role {
  return {
    fixed,
    async play(props) {
      const socket = await open(props, kind, 1, options);
      const heard = hear(socket);
      await props.until(5000);
      const outcome = [...heard];
      await socket.abort();
      return outcome;
    },
  };
}

/** Sends one every half second, and tells how each ended. */
function sender(kind: string, options: object, sends: [string, object?][], fixed = 0): Role {
  return {
    fixed,
    async play(props) {
      const socket = await open(props, kind, 0, options);
      const endings = sends.map(() => 'unsettled');
      for (const [index, [text, sendOptions]] of sends.entries()) {
        await props.until(500 * (index + 1));
        socket.send(text, SECOND, sendOptions).then(
          () => (endings[index] = 'sent'),
          (error) => (endings[index] = error.name),
        );
      }
      await props.until(5000);
      const outcome = [...endings];
      await socket.abort();
      return outcome;
    },
  };
}

function datagrams(description: string, protection: Protection): Scene {
  return {
    description: `A datagram of one fragment and one of several, ${description}`,
    roles: {
      sender: sender('DatagramSocket', protection(0), [['hello'], [LONG]], Infinity),
      receiver: listener('DatagramSocket', protection(1)),
    },
  };
}

function messages(description: string, protection: Protection): Scene {
  const sends: [string, object?][] = [
    ['hello'],
    [LONG, { priority: 'bulk', channel: 300 }],
    ['position', { delivery: 'best-effort', priority: 'urgent' }],
  ];
  return {
    description: `Messages of one packet, of several, and best effort, with their acks, ${description}`,
    roles: {
      sender: sender('MessageSocket', protection(0), sends, Infinity),
      receiver: listener('MessageSocket', protection(1), Infinity),
    },
  };
}

/** It sends at 4 s, and tells whom it saw, what it heard and who confirmed. */
function member(index: number, protection: Protection, join: object, sends: [string, object?][] = []): Role {
  return {
    fixed: 1,
    // The origin is free to choose another tree.
    repeats: sends.length > 0 ? SYMBOL : RECEIPT_OR_PIECE,
    async play(props) {
      const socket = await open(props, 'MessageSocket', index, protection(index));
      await props.until(200 * (index + 1));
      const group = await socket.join('convoy', join);
      const heard = hear(group);
      const addresses = (members) => members.map(({ address }) => address.join(':')).sort();
      await props.until(4000);
      const members = addresses(group.members);
      const confirmed: string[][] = [];
      for (const [text, options] of sends) confirmed.push(addresses((await group.send(text, options)).delivered));
      await props.until(8000);
      const outcome = { members, heard: [...heard], confirmed };
      await socket.abort();
      return outcome;
    },
  };
}

function relayed(description: string, protection: Protection, size: number): Scene {
  const members = Array.from({ length: size }, (_, index) => [
    `member ${index + 1}`,
    index === 0
      ? member(0, protection, {}, [['halt', { priority: 'urgent', channel: 2 }]])
      : member(index, protection, { members: [FIRST] }),
  ]);
  return {
    description: `${size} members find each other by unicast, and a message reaches all, ${description}`,
    roles: Object.fromEntries(members),
  };
}

function multicast(description: string, protection: Protection): Scene {
  const join = { multicast: MULTICAST };
  return {
    description: `Two members find each other by multicast, and send in symbols, ${description}`,
    roles: {
      origin: member(0, protection, join, [[LONG.slice(0, 150)], ['position', { delivery: 'best-effort' }]]),
      member: member(1, protection, join),
    },
  };
}

const keyedAndIdentified: Protection = (index) => ({ key, ...identified(index) });

const PATTERNS = JSON.stringify({
  workers: [{ name: 'voice', via: 'datagram', packet_size: 24, send_interval: 100, total_packets: 3 }],
});

export const SCENES: Record<string, Scene> = {
  'plain datagrams': datagrams('in the clear', plain),
  'keyed datagrams': datagrams('under a network key', keyed),
  'plain messages': messages('in the clear', plain),
  'keyed messages': messages('under a network key', keyed),
  'messages between identities': messages('after a handshake', identified),
  'a compressed message': {
    description: 'Its bytes depend on the version of zlib, so only the ack is fixed',
    roles: {
      sender: sender('MessageSocket', {}, [['halt '.repeat(20), { compress: true }]]),
      receiver: listener('MessageSocket', {}, Infinity),
    },
  },
  'a repaired message': {
    description: 'A best-effort message loses its first packet, and repair symbols make up for it',
    loses: (_, index) => index === 0,
    roles: {
      sender: sender('MessageSocket', {}, [[LONG, { delivery: 'best-effort', redundancy: 0.5 }]], Infinity),
      receiver: listener('MessageSocket', {}),
    },
  },
  'a lost message': {
    description: 'An assured message loses its only packet, and a probe or a repeat finds that out',
    loses: (_, index) => index === 2,
    roles: { sender: sender('MessageSocket', {}, [['hello'], ['again']]), receiver: listener('MessageSocket', {}) },
  },
  'a refused message': {
    description: "A message is over the receiver's limit, and the next is not",
    roles: {
      sender: sender('MessageSocket', {}, [[LONG.slice(0, 60)], ['hello']]),
      receiver: listener('MessageSocket', { maxMessageSize: 50 }, Infinity),
    },
  },
  'a plain relayed group': relayed('through a relay, in the clear', plain, 4),
  'a keyed relayed group': relayed('under a network key', keyed, 2),
  'a relayed group of identities': relayed('signed', identified, 2),
  'a plain multicast group': multicast('in the clear', plain),
  'a keyed multicast group': multicast('under a network key', keyed),
  'a multicast group of identities': multicast("signed, under each sender's own key", identified),
  'a silent member': {
    description: 'A member that transmits nothing hears a message under a network key, and learns who signed it',
    roles: {
      origin: {
        ...member(0, keyedAndIdentified, { multicast: MULTICAST }, [['halt', { delivery: 'best-effort' }]]),
        fixed: Infinity,
      },
      silent: member(1, keyedAndIdentified, { multicast: MULTICAST, silent: true }),
    },
  },
  'the test service': {
    description: 'A worker runs a pattern against a controller. The outcomes are their JSON reports',
    roles: {
      controller: {
        fixed: Infinity,
        async play({ library, socket, until }) {
          const controller = await library.Controller.listen({ socket, bind: FIRST });
          await until(5000);
          await controller.close();
          return controller.service.report();
        },
      },
      worker: {
        fixed: Infinity,
        play({ library, socket }) {
          const { patterns } = library.parsePatterns(PATTERNS, 'patterns.json');
          return new library.Worker(patterns, { socket, to: FIRST, seed: 1 }).run();
        },
      },
    },
  },
};
