import { getSystemErrorMap } from 'node:util';
import { MiddlewareError } from '../../../operators/core/errors.js';

/** The words in a receipt. An OS error's code, such as ENOSPC, may stand there too. */
const PROBLEMS = {
  busy: 'the listener is writing another transfer to its standard output',
  full: 'the listener takes no more',
  chat: 'it is a chat, which takes no files',
  sender: 'it is a tmw send, which takes no files',
  crowded: 'too many messages wait behind it at the listener',
  missed: 'a part never came: it was lost, or the sender gave up',
  gap: 'a datagram was lost',
  damaged: 'the data does not match its hash',
  unknown: 'the listener missed the start, or has restarted since',
  unreadable: 'the two ends use different versions of the envelope',
  timeout: 'nothing more came in time',
  stopped: 'the listener stopped',
  cancelled: 'the sender gave up',
  closed: 'the sender closed the connection early',
  reset: 'the sender gave up, and reset the connection',
};

function describeProblem(problem: string): string {
  if (Object.hasOwn(PROBLEMS, problem)) return PROBLEMS[problem as keyof typeof PROBLEMS];
  const reason = [...getSystemErrorMap().values()].find(([code]) => code === problem)?.[1];
  return `the listener cannot write it: ${reason ?? problem}`;
}

/** Its message says what happened, and leaves the remedy to whoever knows how the `code` is put right. */
export class FilesError extends MiddlewareError {
  static override readonly name: string = 'FilesError';

  constructor(
    readonly code: string,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** An error whose `code` goes in the receipt, as an OS error's does, or came in one. */
export class Refusal extends FilesError {
  constructor(problem: keyof typeof PROBLEMS | (string & {}), preface = '') {
    super(problem, preface + describeProblem(problem));
  }
}
