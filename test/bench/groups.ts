/** The group targets, in virtual time on the in-memory network at MTU 512. Usage: groups.ts [seeds] [filter] */
import { formatTable } from '../../src/cli/shared/table.js';
import {
  addressOf,
  countDrops,
  hostsOf,
  MULTICAST,
  noise,
  range,
  Squad,
  type SquadOptions,
} from '../sockets/group/squad.js';

const seeds = range(Number(process.argv[2] ?? 5)).map((index) => index + 1);
const filter = process.argv[3] ?? '';
const PAYLOAD = noise(100_000);

/** Each channel, and whether half of the stations cannot hear the other half. */
const RADIOS = [
  [{ rate: 1200, keyUp: 1000, loss: 0.05, maxBurst: 30_000 }, false],
  [{ rate: 9600, keyUp: 300, loss: 0.02 }, false],
  [{ rate: 9600, keyUp: 300, loss: 0.02 }, true],
  [{ rate: 64_000, keyUp: 100, loss: 0.01, maxBurst: 3000 }, false],
] as const;

type Setup = Omit<SquadOptions, 'seed'>;
type Measure = (squad: Squad) => Promise<number[]>;

/** Sends the payload to 16 receivers. Gives bytes per payload byte, of all and of the origin, and seconds. */
function transfer(how: 'group' | 'each'): Measure {
  return async (squad) => {
    const { network } = squad;
    const [origin, ...receivers] = await squad.form(17);
    await network.sleep(30_000);
    if (how === 'each') await Promise.all(squad.nodes.map(({ group }) => group.leave()));
    const before = [squad.bytesSent, origin.host.stats.bytesSent, network.now()] as const;
    if (how === 'group') await origin.group.send(PAYLOAD);
    // In turn, which costs least: sent all at once, the copies would fight over one queue.
    else for (const { index } of receivers) await origin.socket.send(PAYLOAD, addressOf(index));
    const seconds = (network.now() - before[2]) / 1000;
    for (const { got, socket } of receivers) {
      if (!(how === 'group' ? got[0] : socket.poll())?.data.equals(PAYLOAD)) throw new Error('a receiver lacks it');
    }
    await network.sleep(2000);
    return [
      (squad.bytesSent - before[0]) / PAYLOAD.length,
      (origin.host.stats.bytesSent - before[1]) / PAYLOAD.length,
      seconds,
    ];
  };
}

/** Bytes that a settled member sends a second. */
function idle(size: number, seconds: number): Measure {
  return async (squad) => {
    await squad.form(size);
    await squad.network.sleep(120_000);
    const before = squad.bytesSent;
    await squad.network.sleep(seconds * 1000);
    if ((await squad.agree(squad.nodes)) > 0) throw new Error('a live member was dropped');
    return [(squad.bytesSent - before) / size / seconds];
  };
}

/** Seconds until all know of a join, of a leave and of a crash. The crash comes just after a beat: the worst time. */
const changes: Measure = async (squad) => {
  const { network, nodes } = squad;
  await squad.form(16);
  await network.sleep(60_000);
  const joiner = await squad.add();
  const join = await squad.agree(nodes);
  await network.sleep(60_000);
  void joiner.group.leave();
  const leave = await squad.agree(nodes.slice(0, 16));
  await network.sleep(60_000);
  const [first, ...others] = nodes.slice(0, 16);
  const sent = first!.host.stats.packetsSent;
  await squad.until(() => first!.host.stats.packetsSent > sent);
  await first!.socket.abort();
  return [join / 1000, leave / 1000, (await squad.agree(others)) / 1000];
};

/**
 * On a radio: seconds to form, per cent of the air when idle, seconds for a report, goodput of 20 kB as per cent of the
 * channel's rate with each copy counted where each member needs one, and seconds to find a crash.
 */
function onRadio(size: number, hidden: boolean): Measure {
  return async (squad) => {
    const { network, options } = squad;
    const [origin, ...others] = await (hidden ? squad.formHidden(size) : squad.form(size));
    const formed = network.now();
    const drops = countDrops(squad);
    await network.sleep(3_600_000);
    const idle = await squad.airShare(3_600_000);
    const timeOf = async (data: Buffer) => {
      const start = network.now();
      if ((await origin.group.send(data)).delivered.length < others.length) throw new Error('a receiver lacks it');
      return (network.now() - start) / 1000;
    };
    const [short, long] = [await timeOf(noise(100)), await timeOf(noise(20_000))];
    if (drops() > 0) throw new Error('a live member was dropped');
    const copies = options.mode === 'multicast' ? 1 : others.length;
    await origin.socket.abort();
    const crash = await squad.until(() => others.every(({ group }) => !hostsOf(group.members).includes(origin.ip)));
    return [formed / 1000, 100 * idle, short, (100 * copies * 20_000 * 8) / options.link!.rate! / long, crash / 1000];
  };
}

/** For each figure that `measure` gives, its value with each seed. */
async function sample(setup: Setup, measure: Measure, runs = seeds) {
  const results: number[][] = [];
  for (const seed of runs) results.push(await Squad.run({ ...setup, seed }, measure));
  return results[0]!.map((_, figure) => results.map((result) => result[figure]!));
}

const median = (values: number[]) => values.toSorted((a, b) => a - b)[values.length >> 1]!;
const rows = [['Case', 'Median', 'Worst', 'Target', '', 'One send to each']];

function report(name: string, values: number[], unit: string, target?: number, baseline?: number[]) {
  const show = (value: number) => `${value.toFixed(value < 10 ? 2 : 1)}${unit}`;
  const worst = Math.max(...values);
  const verdict = target === undefined ? '' : worst <= target ? 'met' : 'MISSED';
  if (verdict === 'MISSED') process.exitCode = 1;
  const figures = [show(median(values)), show(worst), target === undefined ? '' : `${target}${unit}`];
  rows.push([name, ...figures, verdict, baseline ? show(median(baseline)) : '']);
}

const label = (told: boolean) => (told ? '' : ', told nothing');
const cases: Record<string, () => Promise<void>> = {
  async multicast() {
    for (const profile of ['broadband', 'cnr'] as const) {
      for (const told of [true, false]) {
        const setup = { mode: 'multicast', link: { profile, loss: 0.05 }, told } as const;
        const [all, , seconds] = await sample(setup, transfer('group'));
        const each = told ? await sample(setup, transfer('each'), [1]) : [];
        report(`100 kB by multicast, ${profile}, 5% loss${label(told)}: channel bytes`, all!, ' ×', 1.4, each[0]);
        report('  time', seconds!, ' s', undefined, each[2]);
      }
    }
  },
  async relay() {
    for (const profile of ['broadband', 'cnr'] as const) {
      const setup = { mode: 'relay', link: { profile } } as const;
      const [, origin, seconds] = await sample(setup, transfer('group'));
      const each = await sample(setup, transfer('each'), [1]);
      report(`100 kB through relays, ${profile}: the origin's bytes`, origin!, ' ×', 3.5, each[1]);
      report('  time', seconds!, ' s', undefined, each[2]);
    }
    const blocked = { mode: 'relay', join: { multicast: MULTICAST, members: [addressOf(0)] } } as const;
    report(
      "  broadband, multicast named but blocked: the origin's bytes",
      (await sample(blocked, transfer('group')))[1]!,
      ' ×',
      3.5,
    );
  },
  async shared() {
    for (const profile of ['cnr', 'satcom'] as const) {
      for (const told of [true, false]) {
        const setup = { mode: 'shared', link: { profile }, told } as const;
        const [all, , seconds] = await sample(setup, transfer('group'));
        const each = told ? await sample(setup, transfer('each'), [1]) : [];
        const name = `100 kB through relays, shared ${profile}${label(told)}: channel bytes`;
        report(name, all!, ' ×', told && profile === 'cnr' ? 24 : undefined, each[0]);
        report('  time', seconds!, ' s', undefined, each[2]);
      }
    }
  },
  async radio() {
    for (const [link, hidden] of RADIOS) {
      for (const mode of ['multicast', 'shared'] as const) {
        const [formed, idle, short, goodput, crash] = await sample({ mode, link }, onRadio(9, hidden));
        const who = `9${hidden ? ' hidden' : ''} at ${link.rate} bit/s, key-up ${link.keyUp / 1000} s`;
        report(`${who}, ${mode === 'shared' ? 'no ' : ''}multicast: formed`, formed!, ' s');
        report('  idle: share of the air', idle!, '%', hidden ? 8 : 4);
        report('  100 bytes confirmed by all', short!, ' s');
        report(
          '  20 kB: share of the air that is not goodput',
          goodput!.map((share) => 100 - share),
          '%',
        );
        report('  a crash', crash!, ' s');
      }
    }
  },
  async idle() {
    for (const mode of ['multicast', 'shared'] as const) {
      for (const told of [true, false]) {
        const [rates] = await sample({ mode, link: { profile: 'cnr' }, told }, idle(16, 1800));
        const shares = rates!.map((rate) => (100 * 16 * rate * 8) / 10_000);
        report(
          `16 idle on shared cnr, ${mode === 'shared' ? 'no ' : ''}multicast${label(told)}: share`,
          shares,
          '%',
          3,
        );
      }
    }
  },
  async changes() {
    for (const mode of ['multicast', 'relay'] as const) {
      for (const told of [true, false]) {
        const how = `${mode === 'relay' ? 'no ' : ''}multicast${label(told)}`;
        const [join, leave, crash] = await sample({ mode, told }, changes);
        report(`Known to all on broadband, ${how}: a join`, join!, ' s', 5);
        report('  a leave', leave!, ' s', 5);
        report('  a crash', crash!, ' s', 30);
        const slow = await sample(
          { mode: mode === 'relay' ? 'shared' : mode, link: { profile: 'cnr' }, told },
          changes,
        );
        report('  a crash on shared cnr', slow[2]!, ' s', 300);
      }
    }
  },
  async scale() {
    for (const mode of ['multicast', 'relay'] as const) {
      const cost = async (size: number) => (await sample({ mode }, idle(size, 200), [1]))[0]![0]!;
      const [few, many] = [await cost(20), await cost(200)];
      const how = `${mode === 'relay' ? 'no ' : ''}multicast`;
      report(
        `200 idle against 20, ${how}: ${many.toFixed(2)} and ${few.toFixed(2)} B/s a member`,
        [many / few],
        ' ×',
        2,
      );
    }
  },
};

for (const [name, run] of Object.entries(cases)) if (name.includes(filter)) await run();
console.log(formatTable(rows, 'lrrrlr'));
