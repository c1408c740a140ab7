// Runs the same code in a block and in Node, whose globals follow the standards.

import { isDeepStrictEqual } from 'node:util';
import { runInThisContext } from 'node:vm';
import * as fc from 'fast-check';
import { afterAll, expect, test } from 'vitest';
import { JavaScriptExecutor } from './javascript.js';

const executor = new JavaScriptExecutor();
afterAll(() => executor.close());

async function run(text, input = {}) {
  const attempt = { signal: new AbortController().signal, observe: () => undefined };
  return (await executor.run({ script: { text, file: 'a.js', firstLine: 1 }, input }, attempt)).output;
}

/** Calls a function, given as source, with each list of arguments. Of an error, only the name is compared. */
async function differencesFromNode(source, cases) {
  const main = `({ cases }) => cases.map((args) => {
    try { return (${source})(...args); } catch (error) { return 'threw ' + error.name; }
  })`;
  const expected = JSON.parse(JSON.stringify(runInThisContext(main)({ cases })));
  const actual = await run(`export default ${main}`, { cases });
  return cases
    .map((args, index) => ({ args, actual: actual[index], expected: expected[index] }))
    .filter((result) => !isDeepStrictEqual(result.actual, result.expected));
}

const samples = (...args) => fc.sample(fc.tuple(...args), { seed: 14, numRuns: 300 });
const textOf = (parts) => fc.array(fc.constantFrom(...parts), { maxLength: 8 }).map((list) => list.join(''));
const anyText = textOf([..."aZ09 +&=?#/\\:@.~!*'()%\0\né€😀".match(/./gsu), '\uD83D', '%41', '%C3%A9', '..']);
const bytes = fc.array(
  fc.oneof(fc.nat(255), fc.constantFrom(0, 65, 0xc3, 0xa9, 0xe2, 0x82, 0xac, 0xf0, 0x9f)),
);

test('URL parses and changes as in Node', async () => {
  const start = fc.constantFrom(
    'https://',
    'http://u:p@Bücher.example:80/',
    'file:///',
    'x://h/',
    '//0x7f.1/',
    '',
  );
  const base = fc.constantFrom('https://example.com/a/b?c#d', 'nonsense');
  const part = fc.constantFrom(
    ...'href protocol username password host hostname port pathname search hash'.split(' '),
  );
  expect(
    await differencesFromNode(
      `(start, rest, base, part, value) => {
      if (!URL.canParse(start + rest, base)) return new URL(start + rest, base);
      const url = new URL(start + rest, base);
      const { searchParams } = url;
      const read = () => [url, url.origin, url.host, url.port, url.pathname, url.search, url.hash, [...searchParams]];
      const before = JSON.stringify(read());
      url[part] = value;
      const changed = JSON.stringify(read());
      searchParams.append('added', value);
      return [before, changed, read()];
    }`,
      samples(start, anyText, base, part, anyText),
    ),
  ).toEqual([]);
});

test('URLSearchParams reads and changes as in Node', async () => {
  const query = textOf([
    'a',
    'b',
    '=',
    '&',
    '+',
    '?',
    '%',
    '%2',
    '%41',
    '%C3%A9',
    '%FF',
    '%E2%82',
    '%EF%BB%BF',
  ]);
  const method = fc.constantFrom('append', 'set', 'delete', 'get', 'getAll', 'has', 'sort');
  const call = fc.tuple(
    method,
    fc.oneof(fc.constantFrom('a', 'b'), anyText),
    fc.array(anyText, { maxLength: 1 }),
  );
  expect(
    await differencesFromNode(
      `(init, calls) => {
      const params = new URLSearchParams(init);
      const results = calls.map(([method, name, rest]) => params[method](name, ...rest));
      return [results, String(params), params.size, [...params.keys()], [...new URLSearchParams(params).values()]];
    }`,
      samples(
        fc.oneof(query, fc.dictionary(anyText, anyText), fc.array(fc.tuple(anyText, anyText))),
        fc.array(call, { maxLength: 3 }),
      ),
    ),
  ).toEqual([]);
});

test('TextEncoder, btoa and atob convert as in Node', async () => {
  expect(
    await differencesFromNode('(text) => [...new TextEncoder().encode(text)]', samples(anyText)),
  ).toEqual([]);
  expect(
    await differencesFromNode(
      '(text, size) => { const into = new Uint8Array(size); return [new TextEncoder().encodeInto(text, into), [...into]]; }',
      samples(anyText, fc.nat(12)),
    ),
  ).toEqual([]);
  expect(await differencesFromNode('(text) => btoa(text)', samples(anyText))).toEqual([]);
  expect(
    await differencesFromNode(
      '(text) => atob(text)',
      samples(textOf(['QUJD', 'QQ', '/', '+8', '=', '==', ' ', '\n', '-'])),
    ),
  ).toEqual([]);
});

test('TextDecoder decodes whole input and streams as in Node', async () => {
  expect(
    await differencesFromNode(
      `(label, options, start, first, second) => {
      const decoder = new TextDecoder(label, options);
      const decode = (bytes, stream) => decoder.decode(new Uint8Array(bytes), { stream });
      return [decoder.encoding, decode([...start, ...first], true) + decode(second, false), decode(start, false)];
    }`,
      samples(
        fc.constantFrom('utf-8', ' UTF8 ', 'utf-16le', 'utf-16be', 'shift_jis', 'koi8-r', 'nonsense'),
        fc.record({ fatal: fc.boolean(), ignoreBOM: fc.boolean() }),
        fc.constantFrom([], [0xef, 0xbb, 0xbf], [0xff, 0xfe]),
        bytes,
        bytes,
      ),
    ),
  ).toEqual([]);
});

test('structuredClone copies JSON as in Node', async () => {
  expect(
    await differencesFromNode('(json) => JSON.stringify(structuredClone(JSON.parse(json)))', [
      ...samples(fc.json({ maxDepth: 3 })),
      ['{"__proto__":{"a":1}}'],
    ]),
  ).toEqual([]);
});

test('dates, numbers and texts follow their locales as in Node', async () => {
  const locale = fc.constantFrom(
    'en-CA',
    'de-DE',
    'ja-JP-u-ca-japanese',
    'ar-EG',
    'tr',
    ['sv', 'en'],
    'not a locale',
  );
  const dateOptions = fc.record(
    {
      timeZone: fc.constantFrom('Asia/Tokyo', 'America/Los_Angeles', 'UTC', 'Mars/Olympus'),
      ...Object.fromEntries(
        ['weekday', 'month', 'dateStyle', 'timeStyle', 'timeZoneName'].map((name) => [
          name,
          fc.constant('long'),
        ]),
      ),
      hour: fc.constant('2-digit'),
    },
    { requiredKeys: ['timeZone'] },
  );
  expect(
    await differencesFromNode(
      '(method, time, locale, options) => new Date(time)[method](locale, options)',
      samples(
        fc.constantFrom('toLocaleString', 'toLocaleDateString', 'toLocaleTimeString'),
        fc.integer().map((seconds) => seconds * 1000),
        locale,
        dateOptions.filter(
          ({ timeZone, dateStyle, timeStyle }) => timeZone !== 'Mars/Olympus' || !(dateStyle || timeStyle),
        ),
      ),
    ),
  ).toEqual([]);
  expect(
    await differencesFromNode(
      '(n, locale, options) => [n / 100, -0, NaN, BigInt(n) ** 3n, [n, null, 0.5], new Int32Array([n])].map((x) => x.toLocaleString(locale, options))',
      samples(
        fc.integer(),
        locale,
        fc.constantFrom(
          {},
          { style: 'currency', currency: 'EUR' },
          { style: 'currency' },
          { notation: 'compact' },
        ),
      ),
    ),
  ).toEqual([]);
  const word = textOf('aAäbiIİz19 -./_'.split(''));
  expect(
    await differencesFromNode(
      '(a, b, locale, numeric) => [a.localeCompare(b, locale, { numeric }), a.toLocaleUpperCase(locale), a.toLocaleLowerCase(locale)]',
      samples(word, word, locale, fc.boolean()),
    ),
  ).toEqual([]);
});

test('localeCompare without a locale sorts as English does', async () => {
  const words = samples(textOf('aAbBé09 -./_:'.split(''))).flat();
  const sorted = await run('export default ({ words }) => words.sort((a, b) => a.localeCompare(b))', {
    words,
  });
  expect(sorted).toEqual(words.toSorted(new Intl.Collator('en-US').compare));
});

test.each([
  `const a = { list: [1, , 3], when: new Date(5), pattern: /a/gi, n: 1n, none: undefined };
   a.map = new Map([[a, new Set([a.list])]]);
   const b = structuredClone(a);
   return [b !== a, b.map.get(b).has(b.list), 1 in b.list, b.when, String(b.pattern), typeof b.n, Object.keys(b)];`,
  `const { buffer } = new Uint8Array([1, 2, 3, 4]);
   const [a, b] = structuredClone([new Uint16Array(buffer, 2), new DataView(buffer, 1, 2)], { transfer: [buffer] });
   return [[...a], b.getUint8(0), a.buffer === b.buffer, buffer.byteLength];`,
  `const error = structuredClone(Object.assign(new RangeError('bad', { cause: [1] }), { extra: 1 }));
   return [error instanceof RangeError, error.message, error.cause, error.extra];`,
  `class Point { x = 1; get y() { return 2; } }
   return [structuredClone(new Point()) instanceof Point, structuredClone([new Point(), Object('a'), Object(1)])];`,
  `return [() => 1, Symbol(), new WeakMap(), Promise.resolve(), [].values()].map((value) => {
     try { structuredClone({ value }); } catch (error) { return [error.name, error.code, error instanceof DOMException]; }
   });`,
  `const text = 'aé€😀'.repeat(10000);
   const binary = Array.from(new TextEncoder().encode(text), (byte) => String.fromCharCode(byte)).join('');
   return [btoa(binary), new TextDecoder().decode(Uint8Array.from(atob(btoa(binary)), (c) => c.charCodeAt(0))) === text];`,
  `const url = new URL('https://example.com/?a=1&b=2&c=3');
   for (const [name] of url.searchParams) url.searchParams.delete(name);
   return [url, URL.name, Object.prototype.toString.call(url), url.searchParams instanceof URLSearchParams];`,
  `const format = Intl.DateTimeFormat('de', { timeZone: 'Asia/Tokyo', dateStyle: 'medium' });
   return [[0].map(format.format), format.formatToParts(0), format.formatRange(0, 1e9), format instanceof Intl.DateTimeFormat];`,
  `return [new Intl.PluralRules('en', { type: 'ordinal' }).select(22), new Intl.ListFormat('fr').format(new Set('abc')),
     new Intl.RelativeTimeFormat('es').format(-1, 'day'), new Intl.DisplayNames('de', { type: 'region' }).of('US'),
     ['a10', 'a9'].sort(new Intl.Collator('en', { numeric: true }).compare), new Intl.NumberFormat('en').format('12345678901234567891'),
     Intl.getCanonicalLocales('EN-us'), Intl.Collator.supportedLocalesOf(['de', 'xx']), Intl.supportedValuesOf('calendar')];`,
])('this gives what it gives in Node: %s', async (body) => {
  const expected = JSON.parse(JSON.stringify(runInThisContext(`() => { ${body} }`)()));
  expect(await run(`export default () => { ${body} }`)).toEqual(expected);
});

test('a method whose name is not in the code is obeyed or fails', async () => {
  const byInput = 'export default ({ name }) => (1.5)[name]("de")';
  expect(await run(byInput, { name: 'toLocaleString' })).toBe('1,5');
  await expect(run('export default () => (1.5)["toLo" + "caleString"]("de")')).rejects.toThrow(
    'not a function',
  );
  expect(await run('export default () => globalThis["bt" + "oa"]("a")')).toBe('YQ==');
});

test.each([
  ['new TextDecoder("latin1").decode(new Uint8Array([0x80, 0xe9]))', '€é'],
  ['new Intl.NumberFormat().format("1e999999999")', '∞'],
  ['(globalThis.atob = () => "mine", [btoa("a"), atob()])', ['YQ==', 'mine']],
  ['Object.keys(BigInt.prototype).concat(Object.keys(Array.prototype))', []],
  [
    '[URL, atob, Intl.Collator, "".localeCompare].map((f) => f.constructor("return typeof process + typeof hostCall")())',
    Array(4).fill('undefinedundefined'),
  ],
])('%s gives %j', async (expression, expected) => {
  expect(await run(`export default () => ${expression}`)).toEqual(expected);
});

test.each([
  ['new URL("nonsense")', 'TypeError: Invalid URL: "nonsense" (line 1'],
  ['atob("*")', 'InvalidCharacterError: atob was given text that is not Base64 (line 1'],
  ['new Date().toLocaleString("en", { timeZone: "Mars/Olympus" })', 'Mars/Olympus'],
  ['new Intl.Segmenter()', 'Intl.Segmenter is not available'],
  ['URL.canParse("https://example.com/" + "a".repeat(100000))', 'at most 100000 characters'],
  ['"é".repeat(1 << 20).localeCompare("a")', 'at most 100000 characters'],
  ['new Intl.ListFormat().format(Array(1001).fill("a"))', 'at most 1000 items'],
  ['for (let i = 0; ; i++) new Intl.Collator("en-x-" + i)', 'at most 1000 combinations'],
  ['for (;;) new TextDecoder().decode(new Uint8Array(1), { stream: true })', 'at most 1000 TextDecoders'],
  [
    'for (const keep = [new Uint8Array(1 << 20)]; ; ) keep.push(structuredClone(keep[0]))',
    'ran out of memory',
  ],
  [
    'for (const keep = [new Uint8Array(110 << 20)]; ; ) keep.push(new URL("x:/" + "é".repeat(9999)))',
    'ran out of memory',
  ],
  ['JSON.stringify = () => \'["constructor"]\'; btoa("a")', 'no such host function'],
])('%s is an error', async (body, message) => {
  await expect(run(`export default () => { ${body} }`)).rejects.toThrow(message);
});
