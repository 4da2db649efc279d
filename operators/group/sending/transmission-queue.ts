import type { Transmission } from './transmission.js';

/**
 * Chooses whose packet goes next at one priority. Channels take turns. Repair and new data take turns too, so a member
 * that loses nearly everything can cost the others at most half of the channel.
 */
export class TransmissionQueue {
  readonly #channels = new Map<number, Set<Transmission>>();
  readonly #repairs = new Set<Transmission>();
  #repairsTurn = false;

  get empty(): boolean {
    return this.#channels.size === 0 && this.#repairs.size === 0;
  }

  addFresh(transmission: Transmission): void {
    const { channel } = transmission.message.options;
    this.#channels.set(channel, (this.#channels.get(channel) ?? new Set<Transmission>()).add(transmission));
  }

  addRepair(transmission: Transmission): void {
    this.#repairs.add(transmission);
  }

  delete(transmission: Transmission): void {
    const { channel } = transmission.message.options;
    const waiting = this.#channels.get(channel);
    if (waiting?.delete(transmission) && waiting.size === 0) this.#channels.delete(channel);
    this.#repairs.delete(transmission);
  }

  /** It must not be empty. The transmission stays queued until it is deleted. */
  next(): Transmission {
    this.#repairsTurn = this.#repairs.size > 0 && (!this.#repairsTurn || this.#channels.size === 0);
    if (this.#repairsTurn) {
      const transmission = this.#repairs.values().next().value!;
      this.#repairs.delete(transmission);
      this.#repairs.add(transmission);
      return transmission;
    }
    const [channel, waiting] = this.#channels.entries().next().value!;
    this.#channels.delete(channel);
    this.#channels.set(channel, waiting);
    return waiting.values().next().value!;
  }
}
