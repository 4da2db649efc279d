import type { SchedulerLike } from 'rxjs';
import { SteadyClock } from '../../../operators/core/steady-clock.js';
import type { FullCarrier } from '../../carriers/carrier.js';

/** A socket's clock: the `scheduler` option or else the carrier's, with its leaps taken out. */
export function clockFor(carrier: FullCarrier, scheduler: SchedulerLike = carrier.scheduler): SteadyClock {
  if (scheduler instanceof SteadyClock) return scheduler;
  return new SteadyClock(scheduler, carrier.uptime, scheduler === carrier.scheduler ? undefined : carrier.scheduler);
}
