/** A setting that could not be applied. What was given it works without it. */
export interface Warning {
  type: 'warning';
  setting: string;
  /** What is not in effect, and the remedy. */
  message: string;
}

/** What the process has printed, so that a server with a thousand connections says each thing once. */
const printed = new Set<string>();
export const MAX_WARNINGS = 256;

/** Prints a warning through Node's own channel, which `--no-warnings` and `process.on('warning')` control. */
export function printOnce({ message }: Warning): void {
  if (printed.has(message) || printed.size >= MAX_WARNINGS) return;
  printed.add(message);
  process.emitWarning(message, { type: 'MiddlewareWarning', code: 'TMW_SETTING_NOT_APPLIED' });
}
