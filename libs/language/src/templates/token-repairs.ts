// Corrects a parsed template where Liquid would give a wrong answer, and has no option or hook to prevent it.

import {
  type Expression,
  ForTag,
  type Template as LiquidTemplate,
  TablerowTag,
  type Token,
  Tokenizer,
  TypeGuards,
  type Value,
} from 'liquidjs';
import { isInexactInteger } from '#contracts';
import { operators } from './operators.js';

/** An expression and its filters. */
export interface FilteredExpression {
  initial: Expression;
  filters: Pick<Value['filters'][number], 'name' | 'args'>[];
}

export function createTokenizer(text: string, range?: [number, number]): Tokenizer {
  const fileName = undefined;
  const groupedExpressions = true;
  return new Tokenizer(text, operators, fileName, range, groupedExpressions);
}

/** Returns a token that evaluates as `(token | to_integer)`, which fails unless the value is a number. */
function asInteger(token: Token): ReturnType<Tokenizer['readValueOrThrow']> {
  const wrapper = createTokenizer('(0 | to_integer)').readValueOrThrow();
  if (TypeGuards.isFilteredValueToken(wrapper)) wrapper.initial.postfix[0] = token;
  return wrapper;
}

/** Repairs one token, but not the tokens inside it. */
export function repairToken(token: Token): void {
  if (TypeGuards.isNumberToken(token) && isInexactInteger(token.getText())) {
    // A long id keeps its digits as text, as it does in JSON.
    Object.assign(token, { content: token.getText() });
  } else if (TypeGuards.isFilteredValueToken(token) && /^\(\s*not\b/.test(token.getText())) {
    // Liquid parses the `not` of `(not a)` as a variable. Parsing the inside again, on its own, repairs the token.
    token.initial = createTokenizer(token.input, [token.begin + 1, token.end - 1]).readExpression();
  } else if (TypeGuards.isRangeToken(token)) {
    // Liquid makes an empty range if a bound is not a number.
    token.lhs = asInteger(token.lhs);
    token.rhs = asInteger(token.rhs);
  }
}

/** Makes a loop tag fail if an option such as `limit` is not a number. Liquid would skip the items, or the option. */
export function repairLoopOptions(template: LiquidTemplate): void {
  if (!(template instanceof ForTag || template instanceof TablerowTag)) return;
  const { hash } = template instanceof ForTag ? template.hash : template.args;
  for (const name of ['limit', 'offset', 'cols']) {
    const token = hash[name];
    if (token && token.getText() !== 'continue') hash[name] = asInteger(token);
  }
}

export function argumentTokens({ args }: FilteredExpression['filters'][number]): (Token | undefined)[] {
  return args.map((argument) => (Array.isArray(argument) ? argument[1] : argument));
}

function repairTokens(tokens: (Token | undefined)[]): void {
  for (const token of tokens) {
    if (!token) continue;
    repairToken(token);
    if (TypeGuards.isFilteredValueToken(token)) repairExpression(token);
    else if (TypeGuards.isRangeToken(token)) repairTokens([token.lhs, token.rhs]);
    else if (TypeGuards.isPropertyAccessToken(token)) repairTokens([token.variable, ...token.props]);
  }
}

/** Repairs every token of an expression that is parsed while a template renders, such as that of `where_exp`. */
export function repairExpression({ initial, filters }: FilteredExpression): void {
  repairTokens([...initial.postfix, ...filters.flatMap(argumentTokens)]);
}
