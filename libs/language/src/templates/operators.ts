// Replaces Liquid's comparison operators.

import { type Context, type Operators, defaultOperators } from 'liquidjs';
import { compareValues, equalTo } from './comparison.js';
import { plainValue, toText } from './filter.js';

/**
 * Makes an operator such as `<`, which is false if either side is missing. In JavaScript `null < 5` is true, and a
 * missing score must never count as a low one.
 */
function orderingOperator(acceptsSign: (sign: number) => boolean) {
  return (leftOperand: unknown, rightOperand: unknown): boolean => {
    const [left, right] = [plainValue(leftOperand), plainValue(rightOperand)];
    return left !== null && right !== null && acceptsSign(compareValues(left, right));
  };
}

/** Looks for an item in a list, a key in a map, or a part of a text. */
function contains(container: unknown, part: unknown, context: Context): boolean {
  const whole = plainValue(container);
  if (Array.isArray(whole)) return whole.some(equalTo(part, context));
  if (whole === null || plainValue(part) === null) return false;
  return typeof whole === 'object'
    ? Object.hasOwn(whole, toText(part))
    : toText(whole).includes(toText(part));
}

export const operators: Operators = {
  ...defaultOperators,
  '==': (left: unknown, right: unknown, context: Context) => equalTo(right, context)(left),
  '!=': (left: unknown, right: unknown, context: Context) => !equalTo(right, context)(left),
  '<': orderingOperator((sign) => sign < 0),
  '<=': orderingOperator((sign) => sign <= 0),
  '>': orderingOperator((sign) => sign > 0),
  '>=': orderingOperator((sign) => sign >= 0),
  contains,
};
