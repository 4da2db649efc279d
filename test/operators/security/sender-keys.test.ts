import { expect, test } from 'vitest';
import { nodeCipher } from '../../../operators/security/cipher.js';
import { GrantedSenderKeys, OwnSenderKey } from '../../../operators/security/sender-keys.js';

const text = Buffer.from('position');

test.each([
  [0, 1, 2],
  [0, 2, 1],
  [2, 1, 0],
  [2, 0, 1],
])('the newest key is the one that lasts when grants come as %i, %i, %i', (...order) => {
  const keys: OwnSenderKey[] = [];
  while (keys.length < 3) keys.push(new OwnSenderKey(nodeCipher, 0, keys.at(-1)));
  const granted = new GrantedSenderKeys(nodeCipher);
  for (const index of order) granted.add('alpha', keys[index].grant(), 0);
  granted.expire(180_000);
  expect(keys.map((key) => granted.open(key.seal(text)))).toEqual(['unauthentic', 'unauthentic', text]);
});

test('a repeated grant does not let a packet through again, nor one that is older than the first grant', () => {
  const key = new OwnSenderKey(nodeCipher, 0);
  const granted = new GrantedSenderKeys(nodeCipher);
  const [before, grant, after] = [key.seal(text), key.grant(), key.seal(text)];
  granted.add('alpha', Buffer.from(grant), 0);
  expect([granted.open(before), granted.open(after)]).toEqual(['repeated', text]);
  granted.add('alpha', grant, 0);
  expect(granted.open(after)).toBe('repeated');
});

test.each([
  ['was replaced', 180_000],
  ['had its hour', 3_780_000],
])('a late grant does not revive a key that %s', (_, now) => {
  const key = new OwnSenderKey(nodeCipher, 0);
  const granted = new GrantedSenderKeys(nodeCipher);
  const [first, late, packet] = [key.grant(), key.grant(), key.seal(text)];
  granted.add('alpha', first, 0);
  expect(granted.open(packet)).toEqual(text);
  if (now < key.expiresAt) granted.add('alpha', new OwnSenderKey(nodeCipher, 0, key).grant(), 0);
  granted.expire(now);
  granted.add('alpha', late, now);
  expect(granted.open(packet)).toBe('unauthentic');
});

test('a late grant from before a restart neither lets a packet through again nor displaces the new key', () => {
  const [old, restarted] = [new OwnSenderKey(nodeCipher, 0), new OwnSenderKey(nodeCipher, 0)];
  old.id.writeUInt32BE(0x1000_0000);
  restarted.id.writeUInt32BE(0x9000_0000);
  const granted = new GrantedSenderKeys(nodeCipher);
  const [late, repeat, packet] = [old.grant(), old.grant(), old.seal(text)];
  granted.add('alpha', repeat, 0);
  expect(granted.open(packet)).toEqual(text);
  granted.add('alpha', restarted.grant(), 0);
  granted.add('alpha', late, 0);
  expect(granted.open(packet)).toBe('repeated');
  granted.expire(180_000);
  expect(granted.open(restarted.seal(text))).toEqual(text);
});
