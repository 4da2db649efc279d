import { identity, NEVER, share, Subject, Subscription, tap, type Observable } from 'rxjs';
import { wireSize, type Datagram, type Framing } from '../../../operators/core/datagram.js';
import type { SteadyClock } from '../../../operators/core/steady-clock.js';
import { CONTROL_RANK, SendGate } from '../../../operators/message/send-gate.js';
import type { AuthenticPacket } from '../../../operators/security/keyring.js';
import type { OutgoingPacket, FullPort } from '../../carriers/packet-port.js';
import type { Protection } from './encryption.js';
import { Whereabouts, type Move } from './whereabouts.js';

type Done = (error?: Error) => void;

/** Encryption hands `done` on with the packet, unless it holds the packet back or drops it. */
export interface TrackedPacket extends OutgoingPacket {
  /** Runs once: when the OS has the packet or has refused it. */
  done?: Done;
}

/** The last stretch of both of a socket's pipelines: encryption, the gate, the counters and the carrier. */
export class PacketPath {
  readonly gate: SendGate;
  /** From the socket's own port and from each that was added. */
  readonly incoming$: Observable<AuthenticPacket>;
  /** Peers that encryption has followed to a new address. */
  readonly moves$: Observable<Move>;
  readonly counts = { packetsSent: 0, bytesSent: 0, packetsReceived: 0, bytesReceived: 0 };

  readonly #outgoing = new Subject<TrackedPacket>();
  readonly #arriving = new Subject<Datagram>();
  readonly #ports = new Set<FullPort>();
  readonly #wiring = new Subscription();
  #portIsFull = false;
  #inPort = 0;
  /** That of the packet that is passing through encryption. */
  #unclaimed: Done | undefined;

  constructor(
    readonly port: FullPort,
    private readonly framing: Framing,
    options: { rate: number | undefined; scheduler: SteadyClock; protection: Protection | undefined },
  ) {
    const { protection, scheduler } = options;
    this.gate = new SendGate(options);
    const whereabouts = protection && new Whereabouts((address) => protection.present({ address }).address);
    this.moves$ = whereabouts?.moves$ ?? NEVER;
    this.incoming$ = this.#arriving.pipe(
      tap((packet) => {
        scheduler.catchUp();
        whereabouts?.arriving(packet.address);
        this.counts.packetsReceived++;
        this.counts.bytesReceived += wireSize(packet, framing);
      }),
      protection?.decrypt ?? identity,
      whereabouts ? tap(({ address }) => whereabouts.heard(address)) : identity,
      share(),
    );
    this.#wiring.add(
      this.#outgoing.pipe(protection?.encrypt ?? identity).subscribe((packet) => this.#transmit(packet)),
    );
    this.listenTo(port);
  }

  get closed(): boolean {
    return this.#wiring.closed;
  }

  readonly send = (packet: TrackedPacket): void => {
    const { done } = packet;
    if (!done) return this.#outgoing.next(packet);
    this.#unclaimed = done;
    this.#outgoing.next(packet);
    if (this.#claim(done)) done();
  };

  /** Whether the OS has every packet so far. Encryption copies what it holds back. */
  readonly spent = (): boolean => this.#inPort === 0;

  /** Adds a port's packets to `incoming$`. Returns the function that closes it. */
  listenTo(port: FullPort): () => Promise<void> {
    this.#ports.add(port);
    port.packets$.subscribe((packet) => this.#arriving.next(packet));
    return () => {
      this.#ports.delete(port);
      return port.close();
    };
  }

  /** Resolves when the OS has all that was waiting at the gate to answer a peer. */
  async drained(): Promise<void> {
    if (this.gate.hasWaiting(CONTROL_RANK)) {
      await new Promise<void>((resolve) => {
        this.#wiring.add(this.gate.request(1, resolve));
        this.#wiring.add(resolve);
      });
    }
    await this.port.ready();
  }

  async close(): Promise<void> {
    this.#wiring.unsubscribe();
    this.#arriving.complete();
    await Promise.all([...this.#ports].map((port) => port.close()));
  }

  readonly #onDone = (): void => void this.#inPort--;

  #claim(done: Done): boolean {
    const isFirst = this.#unclaimed === done;
    if (isFirst) this.#unclaimed = undefined;
    return isFirst;
  }

  #doneFor({ done }: TrackedPacket): Done {
    if (!done || !this.#claim(done)) return this.#onDone;
    return (error) => {
      this.#onDone();
      done(error);
    };
  }

  #transmit(packet: TrackedPacket): void {
    const size = wireSize(packet, this.framing);
    this.counts.packetsSent++;
    this.counts.bytesSent += size;
    this.gate.charge(size);
    this.#inPort++;
    if (this.port.send(packet, this.#doneFor(packet)) || this.#portIsFull) return;
    this.#portIsFull = true;
    this.gate.pause();
    void this.port.ready().then(() => {
      this.#portIsFull = false;
      this.gate.resume();
    });
  }
}
