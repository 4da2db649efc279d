export { ModemError } from './errors.js';
export { KissCarrier } from './kiss-carrier.js';
export type { KissCarrierOptions, KissDiscardReason, KissEvent, KissStats } from './types.js';
