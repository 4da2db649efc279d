/** Controls, and the marks that reverse the text after them or break its line. */
const UNSAFE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

function visible(character: string): string {
  const code = character.charCodeAt(0);
  return code < 0x100 ? `\\x${code.toString(16).padStart(2, '0')}` : `\\u${code.toString(16)}`;
}

/** Text that cannot drive a terminal: tabs and line breaks stay, and any other control shows as its escape code. */
export function safeText(text: string): string {
  return text
    .replaceAll('\r\n', '\n')
    .replace(UNSAFE, (each) => (each === '\n' || each === '\t' ? each : visible(each)));
}

/** Like `safeText`, but it stays on one line, so that it cannot pass for a line of ours. */
export function safeLine(text: string): string {
  return text.replace(UNSAFE, visible);
}

/** Bytes shown on standard error of a message that has no other place. */
export const EXCERPT_SIZE = 1000;

/** For `note`, which makes it safe. */
export function excerptOf(data: Buffer): string {
  return `${data.toString('utf8', 0, EXCERPT_SIZE)}${data.length > EXCERPT_SIZE ? '...' : ''}`;
}
