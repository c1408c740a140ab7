import { type Operators, defaultOperators, toValue } from 'liquidjs';
import { canonicalJson } from '#contracts';

// Replaces Liquid's comparison operators.

function asNumber(value: unknown): number {
  const number = typeof value === 'string' && value.trim() !== '' ? Number(value) : value;
  if (typeof number === 'number' && !Number.isNaN(number)) return number;
  throw new Error(`${JSON.stringify(value).slice(0, 60)} is not a number, so it cannot be compared with one`);
}

function compareStrings(left: string, right: string): number {
  if (left === right) return 0;
  return left < right ? -1 : 1;
}

/**
 * Makes an operator such as `<`, which is false if either side is missing. In JavaScript `null < 5` is true, and a
 * missing score must never count as a low one.
 */
function orderingOperator(acceptsSign: (sign: number) => boolean) {
  return (leftOperand: unknown, rightOperand: unknown): boolean => {
    const [left, right]: unknown[] = [toValue(leftOperand) ?? null, toValue(rightOperand) ?? null];
    if (left === null || right === null) return false;
    if (typeof left === 'string' && typeof right === 'string')
      return acceptsSign(compareStrings(left, right));
    return acceptsSign(asNumber(left) - asNumber(right));
  };
}

function isMap(value: unknown): boolean {
  return typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}

/** Compares maps and lists by content. Liquid compares maps by identity, which would differ after a restart. */
function equalityOperator(operator: '==' | '!=') {
  return (left: unknown, right: unknown, context: unknown): ReturnType<Operators[string]> => {
    if ([left, right].every((value) => isMap(value) || Array.isArray(value))) {
      const isEqual = canonicalJson(left) === canonicalJson(right);
      return operator === '==' ? isEqual : !isEqual;
    }
    return Reflect.apply(defaultOperators[operator] ?? Object.is, undefined, [left, right, context]);
  };
}

export const operators: Operators = {
  ...defaultOperators,
  '==': equalityOperator('=='),
  '!=': equalityOperator('!='),
  '<': orderingOperator((sign) => sign < 0),
  '<=': orderingOperator((sign) => sign <= 0),
  '>': orderingOperator((sign) => sign > 0),
  '>=': orderingOperator((sign) => sign >= 0),
};
