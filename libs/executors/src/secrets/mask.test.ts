import { expect, test } from 'vitest';
import { Mask } from './mask.js';

const SECRET = 'tk_9f/8e+7d "é<&>" 6c5b4a3928170000111122223333444455556666';
const mask = new Mask([['TOKEN', SECRET]]);
const base64 = (text) => Buffer.from(text).toString('base64');

test.each([
  ['as it is', SECRET],
  ['in capitals', SECRET.toUpperCase()],
  ['in a URL', encodeURIComponent(SECRET)],
  ['twice in a URL', encodeURIComponent(encodeURIComponent(SECRET))],
  ['in a form', new URLSearchParams({ s: SECRET }).toString().slice(2)],
  ['in JSON in JSON', JSON.stringify(JSON.stringify(SECRET)).slice(3, -3)],
  ['in ASCII JSON', JSON.stringify(SECRET).slice(1, -1).replace('é', '\\u00e9').replace('/', '\\/')],
  ['in HTML', SECRET.replace('&', '&amp;').replace('<', '&lt;').replaceAll('"', '&#34;')],
  ['in hex', Buffer.from(SECRET).toString('hex')],
])('a secret is masked %s', (_how, text) => {
  expect(mask.text(`a ${text} z`)).toBe('a [secret TOKEN] z');
});

test.each(['', 'u:', 'user:', 'someone:and'])(
  'a secret that follows %j is masked in plain, wrapped and URL-safe base64',
  (prefix) => {
    const encoded = base64(`${prefix}${SECRET}!`);
    for (const text of [
      encoded,
      encoded.replace(/.{64}/, '$&\n'),
      encoded.replaceAll('+', '-').replaceAll('/', '_'),
    ]) {
      expect(mask.text(text)).toMatch(/^[\w+/-]{0,15}\[secret TOKEN\].{0,5}$/);
    }
  },
);

test('a secret as long as a private key is masked, and so is a single line of it', () => {
  const key = Array.from({ length: 100 }, (_, line) => base64(`${line}+/`.repeat(20))).join('\n');
  const long = new Mask([['KEY', key]]);
  expect(
    [JSON.stringify(key), key.split('\n')[50], encodeURIComponent(key), 'hi'].map((text) => long.text(text)),
  ).toEqual(['"[secret KEY]"', '[secret KEY]', '[secret KEY]', 'hi']);
});

test('text and bytes that are not a secret are unchanged', () => {
  const bytes = Buffer.from([0xff, 0, 0xc3]);
  expect(mask.text('tk_9f and more')).toBe('tk_9f and more');
  expect(mask.bytes(Buffer.concat([bytes, Buffer.from(SECRET)]))).toEqual(
    Buffer.concat([bytes, Buffer.from('[secret TOKEN]')]),
  );
});
