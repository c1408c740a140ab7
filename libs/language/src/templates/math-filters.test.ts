import * as fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { render } from '../../../../test/support/templates.js';

const TEMPLATE_ERROR = { code: 'template_error' };

function failureOf(source, variables) {
  try {
    return render(source, variables);
  } catch ({ code, message }) {
    return { code, message };
  }
}

test.each([
  ['10.1 | minus: 2.2', 7.9],
  ['0.1 | plus: 0.2', 0.3],
  ['1.1 | times: 3', 3.3],
  ['0.3 | divided_by: 0.1', 3],
  ['0.3 | divided_by: 0.1, true', 3],
  ['-7 | divided_by: 2, true', -4],
  ['"[true, false, true]" | parse_json | sum', 2],
  ['7 | divided_by: 2', 3.5],
  ['0.3 | modulo: 0.1', 0],
  ['-7 | modulo: 3', 2],
  ['7 | modulo: -3', -2],
  ['-5.5 | modulo: 2.1', 0.8],
  ['9007199254740990 | modulo: 9007199254740991', 9007199254740990],
  ['4.35 | times: 100 | floor', 435],
  ['1.1 | times: 100 | ceil', 110],
  ['1.005 | round: 2', 1.01],
  ['-2.5 | round', -3],
  ['-0.4 | round', 0],
  ['1250 | round: -2', 1300],
  ['1.5 | round: 1000000000', 1.5],
  ['"0.1 0.2 0.3" | split: " " | sum', 0.6],
  ['rows | sum: "price"', 0.3],
  ['1 | divided_by: 3', 1 / 3],
  ['1 | divided_by: 3 | times: 3', 1],
  ['100 | divided_by: 7 | times: 7', 100],
  ['1700000000.123456 | minus: 1700000000.1', 0.023456],
  ['"1e-30" | divided_by: 4', 2.5e-31],
  ['"6.02e23" | times: 1.23456789012345', 7.432098698543169e23],
  ['9007199254740990 | plus: 1', 9007199254740991],
  ['9007199254740992 | plus: 1', '9007199254740993'],
  ['"12345678901234567891" | plus: 1', '12345678901234567892'],
  ['12345678901234567891 | minus: 12345678901234567890', 1],
  ['"12345678901234567891" | modulo: 10', 1],
  ['"-12345678901234567891" | abs | round | at_least: 5', '12345678901234567891'],
  ['" 007 " | plus: "1e3"', 1007],
  ['"10" | at_least: "9"', 10],
  ['"10" | at_most: "9"', 9],
  ['"3.7" | to_integer', 3],
  ['nothing.output | plus: 1', 1],
  ['5 | minus: nothing', 5],
  ['nothing | sum', 0],
  ['5 | at_most: nothing', 5],
  ['-5 | at_least: nothing', -5],
  ['"abcdef" | slice: "1", "2"', 'bc'],
  ['"abcdef" | truncate: "4", "."', 'abc.'],
  ['("1".."3")', [1, 2, 3]],
  ['(1..nothing)', []],
  ['"\uFEFF[1]" | parse_json', [1]],
])('%s gives %j', (expression, expected) => {
  const rows = [{ price: 0.1 }, { price: '0.2' }, { price: null }, {}];
  expect(render(`{{ ${expression} }}`, { rows, nothing: null })).toEqual(expected);
});

test('sums and products of cents are exact', () => {
  const cents = fc.integer({ min: -10_000_000, max: 10_000_000 });
  const property = fc.property(cents, cents, (a, b) => {
    const source = '{{ a | plus: b }} {{ a | minus: b }} {{ a | times: b }}';
    expect(render(source, { a: a / 100, b: b / 100 })).toBe(
      `${(a + b) / 100} ${(a - b) / 100} ${(a * b) / 10_000}`,
    );
  });
  fc.assert(property, { seed: 14, numRuns: 300 });
});

test.each([
  ...['plus', 'minus', 'times', 'divided_by', 'modulo', 'at_least', 'at_most', 'round'].flatMap((name) => [
    `{{ x | ${name}: 1 }}`,
    `is {{ 1 | ${name}: x }}`,
  ]),
  '{{ x | abs }}',
  '{{ x | ceil }}',
  '{{ x | floor }}',
  '{{ nil | push: 1 | push: x | sum }}',
  '{{ "abc" | slice: x }}',
  '{{ "abc" | slice: 0, x }}',
  '{{ "abc" | truncate: x }}',
  '{{ "abc" | truncatewords: x }}',
])('%s fails unless x is a number', (source) => {
  const booleans = source.includes('sum') ? [] : [true];
  for (const x of ['1,200', '12 kg', '', ' ', '0x10', 'NaN', 'Infinity', '1e999', ...booleans, [1], { a: 1 }])
    expect(failureOf(source, { x })).toEqual({
      ...TEMPLATE_ERROR,
      message: expect.stringContaining('not a number'),
    });
});

test.each([
  ['{{ "1,200" | plus: 0 }}', 'as with | remove: ","'],
  ['{{ "" | plus: 1 }}', 'put | prepend: "0" first'],
  ['mean: {{ 10 | divided_by: 0 }}', 'division by zero'],
  ['{{ 0 | divided_by: "0.0" }}', 'division by zero'],
  ['{{ 10 | divided_by: nil }}', 'division by zero'],
  ['{% if (10 | modulo: 0) > 1 %}{% endif %}', 'division by zero'],
  ['is {{ "1e308" | times: 10 }}', 'too large'],
  ['is {{ "1e308 1e308" | split: " " | sum }}', 'too large'],
  ['is {{ "[1e999]" | parse_json }}', 'Infinity'],
  ['is {{ "abc" | to_integer }}', 'not a number'],
  ['is {{ 1 | plus }}', 'takes one number'],
  ['{{ 5000 | at_most: 1,200 }}', 'given 2 values'],
  ['{{ 5000 | divided_by: 1,000 }}', 'given 2 values'],
  ['{% for i in (1.."many") %}{% endfor %}', '"many" is not a number'],
  ['{% for i in (1..3) limit: "few" %}{% endfor %}', '"few" is not a number'],
  ['{% tablerow i in (1..3) offset: "few" %}{% endtablerow %}', '"few" is not a number'],
])('%s is an error', (source, message) => {
  expect(failureOf(source)).toEqual({ ...TEMPLATE_ERROR, message: expect.stringContaining(message) });
});

test('a for tag takes numbers as text, and can continue', () => {
  const source =
    '{% for i in (1..5) offset: "1" limit: "2" %}{{ i }}{% endfor %} {% for i in (1..5) offset: continue %}{{ i }}{% endfor %}';
  expect(render(source)).toBe('23 45');
});

test.each([
  ['2024-03-05T10:00', '05 10:00'],
  ['2024-03-05 10:00:00', '05 10:00'],
  ['March 5, 2024', '05 00:00'],
  ['2024-03-05', '05 00:00'],
  ['2024-03-05T10:00:00+02:00', '05 08:00'],
  ['2024-03-05 10:00:00 -0500', '05 15:00'],
  ['Tue, 05 Mar 2024 10:00:00 EST', '05 15:00'],
  ['1709632800', '05 10:00'],
  ['soon', 'soon'],
])("the date %s is %s in any server's time zone", (text, expected) => {
  vi.stubEnv('TZ', 'Asia/Tokyo');
  onTestFinished(() => vi.unstubAllEnvs());
  expect(render('{{ text | date: "%d %H:%M" }}', { text })).toBe(expected);
});
