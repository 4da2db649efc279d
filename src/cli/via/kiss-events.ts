import { Alarm } from '../../../operators/core/clock.js';
import type { KissCarrier, KissDiscardReason } from '../../carriers/kiss/index.js';
import { note, noteOnce } from '../shared/terminal.js';

/** A tunnel that leads nowhere, or a modem with too many clients, takes each connection and drops it at once. */
const BACK_FOR_GOOD = 1000;

/** Tells the operator what happens to the modem, until the radio closes. */
export function noteRadioEvents({ events$, scheduler, station }: KissCarrier): void {
  let isGone = false;
  const back = new Alarm(scheduler, () => {
    isGone = false;
    note('The modem is back.');
  });
  events$.subscribe({
    next(event) {
      if (event.type === 'discard') return noteDiscard(event.reason, station);
      if (event.type === 'reconnected') return back.set(scheduler.now() + BACK_FOR_GOOD);
      back.cancel();
      if (!isGone) note(`${event.error.message.replace(/^t/, 'T')}. Waiting for it to return.`);
      isGone = true;
    },
    complete: () => back.cancel(),
  });
}

function noteDiscard(reason: KissDiscardReason, station: number): void {
  if (reason === 'same-station') noteOnce(`Another radio is station ${station} too. Each needs its own.`);
  else if (reason === 'bad-escape' || reason === 'too-long') {
    noteOnce('Dropped noise from the modem. Is it in KISS mode, and is --baud its speed?');
  }
}
