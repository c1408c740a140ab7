import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { evaluate, render } from '../../../../test/support/templates.js';

const ID = '12345678901234567891';
const NEXT_ID = '12345678901234567892';

test.each([
  ['0', '!=', 0, false],
  [0, '==', '0', true],
  ['5\r\n', '==', 5, true],
  ['\uFEFF 5\u00A0', '==', 5, true],
  ['007', '==', 7, true],
  ['1e3', '==', 1000, true],
  ['+.50', '==', 0.5, true],
  ['-0', '==', 0, true],
  ['0x10', '==', 16, false],
  ['', '==', 0, false],
  [' ', '==', 0, false],
  ['1,200', '==', 1200, false],
  [false, '==', 0, false],
  [null, '==', 0, false],
  [[1], '==', 1, false],
  ['1.0', '==', '1', false],
  ['007', '==', '7', false],
  [ID, '==', Number(ID), false],
  ['9007199254740993', '>', 9007199254740992, true],
  ['100000000000000000000000', '==', 1e23, true],
  [ID, '<', NEXT_ID, true],
  ['5', '>', '10', false],
  ['-5', '<', '-1', true],
  ['1.0', '<=', '1', true],
  ['10', '>=', 9, true],
  ['2024-10-01', '>', '2024-09-30', true],
  ['10', '<', 'abc', true],
  [null, '<', 5, false],
  [{ a: 1, b: [{ c: 2 }] }, '==', { b: [{ c: 2 }], a: 1 }, true],
  [{ a: null }, '==', { b: null }, false],
  [{}, '==', [], false],
  [[1], '==', ['1'], false],
  [[{ a: 1, b: 2 }], 'contains', { b: 2, a: 1 }, true],
  [[{ a: 1 }], 'contains', { a: 1, b: 2 }, false],
  [['1', '2'], 'contains', 2, true],
  [[1, 2], 'contains', '2', true],
  [['1.0'], 'contains', '1', false],
  [{ a: 1 }, 'contains', 'a', true],
  [{ a: 1 }, 'contains', 'constructor', false],
  ['nullable', 'contains', null, false],
  ['got {"a":1}', 'contains', { a: 1 }, true],
  [404, 'contains', '40', true],
])('%j %s %j is %s', (a, operator, b, expected) => {
  const condition = `a ${operator} b`;
  expect(evaluate(condition, { a, b })).toBe(expected);
  const tags = `{% if ${condition} %}true{% endif %}{% unless ${condition} %}false{% endunless %}`;
  expect(render(tags, { a, b })).toBe(String(expected));
  expect(render(`{{ list | has_exp: "a", "${condition}" }}`, { list: [a], b })).toBe(expected);
});

test.each(['1,200', '', ' ', '0x10', 'Infinity', '1e999', true, [1], { a: 1 }])(
  '%j has no order with a number',
  (a) => {
    for (const condition of ['a < 5', '5 >= a'])
      expect(() => evaluate(condition, { a })).toThrow('is not a number');
  },
);

test('a number that is written with commas has no order with a number in text', () => {
  for (const a of ['1,200', '1.200,50', '-3,5\n'])
    for (const condition of ['a < "5"', '"5" >= a'])
      expect(() => evaluate(condition, { a })).toThrow('is not a number');
  expect(evaluate('"2024-09" > "2024"', {})).toBe(true);
});

test.each([
  [`id == ${ID}`, true],
  [`id == ${NEXT_ID}`, false],
  [`id < ${NEXT_ID}`, true],
  [`ids | has_exp: "x", "x == ${ID}"`, true],
  ['ids | has_exp: "x", "(not x)"', false],
  ['(none | first) == nothing', true],
  ['none == empty', true],
  ['blank == " "', true],
  ['(none | push: nil) contains nothing', true],
])('%s is %s', (condition, expected) => {
  expect(evaluate(condition, { id: ID, ids: [ID], none: [], nothing: null })).toBe(expected);
});

const rows = [
  { n: '10', tag: { a: 1, b: 2 } },
  { n: 9, tag: { c: 3 } },
  { n: '0', tag: { b: 2, a: 1 } },
];

test.each([
  ['rows | where: "n", 10 | map: "n"', ['10']],
  ['rows | where: "tag", tag | map: "n"', ['10', '0']],
  ['rows | reject: "n", "9" | map: "n"', ['10', '0']],
  ['rows | find: "n", 0', rows[2]],
  ['rows | find_index: "tag", tag', 0],
  ['rows | find_index: "n", 1', null],
  ['rows | has: "n", 0', true],
  ['rows | where_exp: "row", "row.n > 5" | size', 2],
  ['rows | where_exp: "row", "row.tag" | size', 3],
  ['rows | reject_exp: "row", "row.tag.c | default: nil" | size', 2],
  ['rows | map: "tag" | uniq', [rows[0].tag, rows[1].tag]],
  ['rows | uniq: "tag" | map: "n"', ['10', 9]],
  ['mixed | uniq', [1, '1', '{}', {}, null, 'null']],
  ['rows | group_by: "tag" | map: "items" | map: "size"', [2, 1]],
  ['rows | group_by_exp: "row", "row.tag" | map: "name"', [rows[0].tag, rows[1].tag]],
  ['tag | group_by_exp: "pair", "pair[1] > 1" | map: "name"', [true, false]],
  ['rows | sort: "n" | map: "n"', ['0', 9, '10']],
  ['rows | sort: "tag.c" | map: "n"', [9, '10', '0']],
  ['"10 9 -1 1.5" | split: " " | sort', ['-1', '1.5', '9', '10']],
  ['"10 9 b A" | split: " " | sort', ['10', '9', 'A', 'b']],
  ['"10 9" | split: " " | sort_natural', ['9', '10']],
  ['"B a C" | split: " " | sort_natural', ['a', 'B', 'C']],
  [`"${NEXT_ID} ${ID}" | split: " " | sort`, [ID, NEXT_ID]],
  ['"[[10,1],[9,2],[9,1]]" | parse_json | sort | json', '[[9,1],[9,2],[10,1]]'],
  ['"[true,null,false]" | parse_json | sort', [false, true, null]],
  ['nil | push: nil | unshift: empty | json', '["",null]'],
  ['nil | json', 'null'],
])('%s gives %j', (expression, expected) => {
  const mixed = [1, '1', 1, '{}', {}, {}, null, 'null', null];
  expect(render(`{{ ${expression} }}`, { rows, mixed, tag: { b: 2, a: 1 } })).toEqual(expected);
});

test.each([
  ['{{ rows | sort }}', 'name the field to sort by'],
  ['{{ "n/a" | split: "," | push: 5 | sort }}', 'such as "n/a" and 5'],
  ['{{ rows | where: "nope", 1 }}', 'nope does not exist'],
])('%s is an error', (source, message) => {
  expect(() => render(source, { rows })).toThrow(message);
});

test.each([
  ['0', 'zero'],
  [{ b: 2, a: 1 }, 'tag'],
  [null, 'nil'],
  ['', 'empty'],
  ['1.0', 'other'],
])('case takes the branch for %j', (value, expected) => {
  const source =
    '{% case value %}{% when 5, 0 %}zero{% when tag %}tag{% when nil %}nil{% when empty %}empty{% when "1" %}one{% else %}other{% endcase %}';
  expect(render(source, { value, tag: { a: 1, b: 2 } })).toBe(expected);
});

test('uniq and group_by handle lists that are too long to compare pair by pair', () => {
  const list = Array.from({ length: 40_000 }, (_, index) => ({ key: { id: index % 20_000 } }));
  expect(render('{{ list | uniq | size }}', { list })).toBe(20_000);
  expect(render('{{ list | group_by: "key" | size }}', { list })).toBe(20_000);
});

test.each(['a | uniq', 'a | join', 'a | append: ""', 'a'])(
  'a list that doubles forty times stops %s',
  (use) => {
    const source = `{% assign a = text | split: "," %}{% for i in (1..40) %}{% assign a = a | push: a %}{% endfor %}{{ ${use} }}`;
    expect(() => render(source, { text: 'x'.repeat(1000) })).toThrow('handles more than');
  },
);

function deepFreeze(value) {
  if (typeof value === 'object' && value !== null) Object.values(Object.freeze(value)).forEach(deepFreeze);
  return value;
}

test('no result depends on whether the values have been through JSON, and no filter changes them', () => {
  const expressions =
    `list contains item; list[0] == item; list | uniq; list | sort; list | sort_natural; list | sum;
    list | reverse | pop | shift | push: item | unshift: item | compact | uniq; rows | where: "v", item;
    rows | find_index: "v", item; rows | group_by: "v"; rows | sort: "v"; item | times: -1; item | json`.split(
      ';',
    );
  const outcome = (expression, variables) => {
    try {
      return render(`{{ ${expression} }}`, variables);
    } catch (error) {
      return error.message;
    }
  };
  const values = fc.array(fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.constantFrom(-0, 0, '0', 1, '1.0')), {
    minLength: 1,
    maxLength: 4,
  });
  const property = fc.property(values, (distinct) => {
    const list = [...distinct, ...distinct];
    const shared = deepFreeze({ list, item: list[0], rows: list.map((v) => ({ v })) });
    const reloaded = JSON.parse(JSON.stringify(shared));
    for (const expression of expressions)
      expect(outcome(expression, shared), expression).toEqual(outcome(expression, reloaded));
  });
  fc.assert(property, { seed: 14, numRuns: 100 });
});
