import type { Observable } from 'rxjs';
import type { AuthenticationEvent } from '../../security/rejection-log.js';
import { note } from './terminal.js';

/** A sender with the wrong key gets no answer, so the receiver is the only one who can say what is wrong. */
export function reportKeyTrouble(events$: Observable<{ type: string }>): void {
  events$.subscribe((event) => {
    if (event.type === 'authentication-failed') note(`Dropped: ${(event as AuthenticationEvent).message}.`);
  });
}
