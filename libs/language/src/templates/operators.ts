import { type Operators, defaultOperators, toValue } from 'liquidjs';
import { canonicalJson } from '#contracts';

function asNumber(value: unknown): number {
  const number = typeof value === 'string' && value.trim() !== '' ? Number(value) : value;
  if (typeof number === 'number' && !Number.isNaN(number)) return number;
  throw new Error(`${JSON.stringify(value).slice(0, 60)} is not a number, so it cannot be compared with one`);
}

/** JavaScript would find `nil < 5` true, and a missing score must never pass for a low one. */
function ordering(holds: (sign: number) => boolean) {
  return (leftOperand: unknown, rightOperand: unknown): boolean => {
    const [left, right]: unknown[] = [toValue(leftOperand) ?? null, toValue(rightOperand) ?? null];
    if (left === null || right === null) return false;
    if (typeof left === 'string' && typeof right === 'string')
      return holds(left < right ? -1 : left > right ? 1 : 0);
    return holds(asNumber(left) - asNumber(right));
  };
}

function isMap(value: unknown): boolean {
  return typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}

/** Liquid compares maps by identity, which a restart would change. */
function equality(operator: '==' | '!=') {
  return (left: unknown, right: unknown, context: unknown): ReturnType<Operators[string]> => {
    const structured = [left, right].every((value) => isMap(value) || Array.isArray(value));
    if (structured) return (canonicalJson(left) === canonicalJson(right)) === (operator === '==');
    return Reflect.apply(defaultOperators[operator] ?? Object.is, undefined, [left, right, context]);
  };
}

export const operators: Operators = {
  ...defaultOperators,
  '==': equality('=='),
  '!=': equality('!='),
  '<': ordering((sign) => sign < 0),
  '<=': ordering((sign) => sign <= 0),
  '>': ordering((sign) => sign > 0),
  '>=': ordering((sign) => sign >= 0),
};
