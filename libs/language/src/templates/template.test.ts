import { expect, test } from 'vitest';
import { compileCondition, compileValue } from './template.js';

const scope = {
  v: {
    n: 0,
    no: false,
    empty: '',
    nil: null,
    list: [1, { a: 2 }],
    map: { a: 1 },
    json: '{"a":[1]}',
    evil: '{{ v.n }}',
  },
};
const throwOnReport = (_offset, _code, message) => {
  throw new Error(message);
};
const render = (source) => compileValue(source, 'value', throwOnReport).result.render(scope);
const evaluate = (source) => compileCondition(source, 'when', throwOnReport).result.evaluate(scope);

test.each([
  ['{{ v.list }}', [1, { a: 2 }]],
  ['{{ v.n }}', 0],
  ['{{ v.n }}{{ v.n }}', '00'],
  ['is {{ v.map }} {{ v.list }}', 'is {"a":1} [1,{"a":2}]'],
  ['{{ v.list | join: " " }}', '1 {"a":2}'],
  ['say {{ v.evil }}', 'say {{ v.n }}'],
  ['{{ v.json | parse_json }}', { a: [1] }],
  ['{{ v.missing | default: 5 }}', 5],
  ['{{ v.nil | default: 5 }}', 5],
  ['{{ v.no | default: 5 }}', false],
  ['{{ v.n | default: 5 }}', 0],
  ['{{ v.empty | default: 5 }}', ''],
  ['{{ v.nil.deeper }}', null],
  ['{% if v.missing %}a{% else %}b{% endif %}', 'b'],
])('%s renders as %j', (source, expected) => {
  expect(render(source)).toEqual(expected);
});

test.each([
  ['{{ v.missing }}', 'v.missing does not exist'],
  ['{{ v.map.constructor }}', 'does not exist'],
  ['{% include "package.json" %}', 'cannot read other files'],
  ['{% render "package.json" %}', 'cannot read other files'],
  ['{{ v.evil | parse_json }}', 'not JSON'],
  ['{% for i in (1..1000000000) %}x{% endfor %}', 'more than'],
  ['{% assign s = "xx" %}{% for i in (1..40) %}{% assign s = s | append: s %}{% endfor %}', 'more than'],
])('%s is an error', (source, message) => {
  expect(() => render(source)).toThrow(message);
});

test.each([
  ['(true or true) and false', false],
  ['true or (true and false)', true],
  ['not v.no', true],
  ['(not v.no) and true', true],
  ['v.missing == nil', true],
  ['v.missing < 5', false],
  ['(v.list | size) > 1', true],
  ['v.json | matches: "^.{2}a"', true],
  [`"${'a'.repeat(60)}!" | matches: "^(a+)+$"`, false],
])('%s is %s', (source, expected) => {
  expect(evaluate(source)).toBe(expected);
});

test.each([
  ['true or true and false', 'needs parentheses'],
  ['v.n', 'not true or false'],
  ['v.n = 1', 'operators are'],
  ['v.no && true', 'operators are'],
])('the condition %s is an error', (source, message) => {
  expect(() => evaluate(source)).toThrow(message);
});
