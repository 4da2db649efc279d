import { nearest } from './nearest.js';

const SECRET_TEXT = /tmw-(?:key|secret)-\d+:[\w-]*/;

/** Whether a secret has been put where it would be shown, as in place of its file's name. */
export function holdsSecret(text: string): boolean {
  return SECRET_TEXT.test(text);
}

/** For text that shows what a caller gave. Bytes go too, since they may be a key. */
export function hideSecrets(text: string): string {
  return text.replace(new RegExp(SECRET_TEXT, 'g'), '[a secret key]').replace(/<Buffer [^>]*>/g, '<Buffer>');
}

/** Words that are about keys whatever is joined to them, and those that are only by themselves. */
const STEMS =
  /crypt|cipher|secret|passw|passphrase|passcode|credential|identit|preshared|^key(?!board|word)|(?<!mon|hot|re)keys?$/;
const WORDS =
  /^(?:psk|[dm]?tls|ssl|aes\d*|hmac|certs?|certificates?|ca|pfx|pem|creds|pass|pwd|pw|token|auth|authenticat\w+|secured?|security|enc)$/;
const OFTEN_MISSPELT = [
  'key',
  'keyfile',
  'keypath',
  'secret',
  'password',
  'encrypt',
  'encryption',
  'identity',
  'secure',
];
const LIST_OF_PEERS = /^peers?(?:file|path|list)$/;
/** Other things that go by such a name. */
const OTHER_SENSES = /key(?:up|down|frame)|tokenbucket|cancel|(?:low|high|band)pass|secretar/;
/** Keys that look something up. */
const INDEX_KEYS =
  /(?:cache|routing|partition|sort|idempotency|primary|foreign|unique|lookup|shard|row|replace|dedupe?|ordering)key/;
const NEGATIONS = ['no', 'disable', 'disabled', 'skip', 'without'];

/** Whether the name of an option, in any spelling, says that it gives a key or asks for encryption. */
export function namesEncryption(name: string): boolean {
  const words = (name.match(/[A-Z]+\d*(?![a-z])|[A-Z]?[a-z]+\d*/g) ?? []).map((word) => word.toLowerCase());
  const joined = words.join('');
  if (OTHER_SENSES.test(joined) || INDEX_KEYS.test(joined) || /^(?:un|in)(?:enc|sec)/.test(joined)) return false;
  if (words.some((word) => NEGATIONS.includes(word))) return false;
  const isAboutKeys = (word: string): boolean =>
    STEMS.test(word) || WORDS.test(word) || nearest(word, OFTEN_MISSPELT, 1) !== undefined;
  return LIST_OF_PEERS.test(joined) || [joined, ...words].some(isAboutKeys);
}

/** Whether a value says that its option is not wanted, or was never filled in. */
export function isOff(value: unknown): boolean {
  return !value || (typeof value === 'string' && /^(?:false|no|none|off|0)$/i.test(value));
}
