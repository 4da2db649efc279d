export {
  DeliveryError,
  MessageAbandonedError,
  MessageAbortedError,
  MessageExpiredError,
  MessageRefusedError,
  MessageReplacedError,
  NetworkRefusedError,
  PathMtuError,
  PeerRestartedError,
  PeerUnreachableError,
} from '../../../operators/message/errors.js';
export type { Delivery, Message, Priority, Progress, SendOptions } from '../../../operators/message/message.js';
export type { PeerStats } from '../../../operators/message/sender/peer-context.js';
export type { DictionaryMismatchEvent } from '../../../operators/message/wire/dictionary.js';
export { MessageSocket } from './message-socket.js';
export type { MessageSocketEvent, MessageSocketOptions, MessageStats } from './types.js';
