import { getSystemErrorMap } from 'node:util';

/** The words in a receipt. An OS error's code, such as ENOSPC, may stand there too. */
const PROBLEMS = {
  busy: 'the listener is writing another transfer to its standard output',
  full: 'the listener takes no more',
  chat: 'it is a chat, which takes no files',
  sender: 'it is a tmw send, which takes no files',
  crowded: 'too many messages wait behind it at the listener, which needs --out',
  missed: 'a part never came: it was lost, or the sender gave up',
  gap: 'a datagram was lost, and only --via message or stream repairs that',
  damaged: 'the data does not match its hash',
  unknown: 'the listener missed the start, or has restarted since',
  unreadable: 'the two ends use different versions of the envelope',
  timeout: 'nothing more came in time',
  stopped: 'the listener stopped',
  cancelled: 'the sender gave up',
  closed: 'the sender closed the connection early',
  reset: 'the sender gave up, and reset the connection',
};

export type Problem = keyof typeof PROBLEMS;

export function describeProblem(problem: string): string {
  if (Object.hasOwn(PROBLEMS, problem)) return PROBLEMS[problem as Problem];
  const reason = [...getSystemErrorMap().values()].find(([code]) => code === problem)?.[1];
  return `the listener cannot write it: ${reason ?? problem}`;
}

/** An error whose `code` goes in the receipt, as an OS error's does. */
export class Refusal extends Error {
  constructor(readonly code: Problem | 'ENOSPC') {
    super(describeProblem(code));
  }
}
