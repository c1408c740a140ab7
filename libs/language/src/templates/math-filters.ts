// Replaces Liquid's arithmetic filters, which take anything that is not a number for 0, calculate in binary, and may
// return Infinity or NaN.

import { type Context, toValue } from 'liquidjs';
import { type Filter, itemsOf, readField } from './filter.js';
import { Decimal, type Numeric, compareNumbers, requireNumber } from './numbers.js';

/** A JavaScript number holds any decimal of this many significant digits. */
const EXACT_DIGITS = 15;
/** No number has a digit this far from its decimal point. */
const MAX_PLACES = 400;

/** One operation, for JavaScript's numbers and for decimals. */
interface Operation {
  binary(left: number, right: number): number;
  decimal(left: Decimal, right: Numeric): Decimal;
}

const ADD: Operation = { binary: (a, b) => a + b, decimal: (a, b) => a.plus(b) };
const SUBTRACT: Operation = { binary: (a, b) => a - b, decimal: (a, b) => a.minus(b) };
const MULTIPLY: Operation = { binary: (a, b) => a * b, decimal: (a, b) => a.times(b) };
const DIVIDE: Operation = { binary: (a, b) => a / b, decimal: (a, b) => a.dividedBy(b) };
const DIVIDE_AND_FLOOR: Operation = {
  binary: (a, b) => Math.floor(a / b),
  decimal: (a, b) => a.dividedBy(b).floor(),
};
const MODULO: Operation = {
  binary: (a, b) => (Math.sign(a % b) === -Math.sign(b) ? (a % b) + b : a % b),
  decimal: (a, b) => a.modulo(b),
};

/** Whether an operand is an integer with all its digits. 6.02e23 is not: it is a measure, and may be rounded. */
function isExactInteger(operand: Numeric): boolean {
  return typeof operand !== 'number' || (Number.isInteger(operand) && Math.abs(operand) < 1e21);
}

/** Converts a result to JSON. As in `parseJson`, an integer that would lose digits as a number becomes text. */
function toResult(result: Decimal, operands: Numeric[]): number | string {
  const number = result.toNumber();
  if (!Number.isFinite(number)) throw new Error('the result is too large for a number');
  if (result.isInteger() && !result.equals(number) && operands.every(isExactInteger)) return result.toFixed();
  // Adding zero turns -0 into 0, as storing the value would.
  return number + 0;
}

/** Applies an operation to the operands, from left to right. */
function calculate(
  operation: Operation,
  first: Numeric,
  others: Numeric[],
  context: Context,
): number | string {
  let binary = Number(first);
  let isBinaryExact = Number.isSafeInteger(first);
  for (const operand of others) {
    binary = operation.binary(binary, Number(operand));
    isBinaryExact &&= Number.isSafeInteger(operand) && Number.isSafeInteger(binary);
  }
  if (isBinaryExact) return binary + 0;

  let decimal = new Decimal(first);
  for (const operand of others) {
    context.renderLimit.check();
    decimal = operation.decimal(decimal, operand);
  }
  // A quotient such as 1/3 has been rounded to binary, and three times its digits are 0.9999999999999999. So if a
  // fraction comes out long in decimal, but short and all but the same in binary, the short one is the answer.
  const prefersBinary =
    !decimal.isInteger() &&
    decimal.precision() > EXACT_DIGITS &&
    new Decimal(binary).precision() < EXACT_DIGITS &&
    Math.abs(binary / decimal.toNumber() - 1) <= 2 * Number.EPSILON;
  return prefersBinary ? binary : toResult(decimal, [first, ...others]);
}

/** Liquid reads `plus: 1,200` as two arguments, and would ignore the second. */
function onlyArgument(args: unknown[]): unknown {
  if (args.length === 1) return args[0];
  throw new Error(
    `this filter takes one number, as in 1200.5, but was given ${args.length === 0 ? 'none' : `${args.length} values`}`,
  );
}

function arithmeticFilter(operation: Operation): Filter {
  return function (value, ...args) {
    return calculate(operation, requireNumber(value), [requireNumber(onlyArgument(args))], this.context);
  };
}

function divide(operation: Operation, value: unknown, args: unknown[], context: Context): number | string {
  const [dividend, divisor] = [requireNumber(value), requireNumber(onlyArgument(args))];
  if (divisor === 0) throw new Error('division by zero; check the divisor first, with "when" or {% if %}');
  return calculate(operation, dividend, [divisor], context);
}

function applyToNumber(value: unknown, change: (number: Decimal) => Decimal): number | string {
  const number = requireNumber(value);
  return toResult(change(new Decimal(number)), [number]);
}

/** Makes `at_least` or `at_most`. A bound of null is no bound. */
function boundFilter(exceedsBound: (sign: number) => boolean): Filter {
  return (value, ...args) => {
    const number = requireNumber(value);
    const bound = requireNumber(toValue(onlyArgument(args)) ?? value);
    const result = exceedsBound(compareNumbers(number, bound)) ? bound : number;
    return toResult(new Decimal(result), [result]);
  };
}

/** Reads an argument that is a count or a position. Throws if it is not a number. */
export function requireInteger(argument: unknown): number {
  return Math.trunc(Number(requireNumber(argument)));
}

export const mathFilters: Record<string, Filter> = {
  plus: arithmeticFilter(ADD),
  minus: arithmeticFilter(SUBTRACT),
  times: arithmeticFilter(MULTIPLY),
  divided_by(value, ...args) {
    // A second argument of `true` asks for integer division.
    const hasFlag = args.length === 2 && typeof args[1] === 'boolean';
    const operation = hasFlag && args[1] ? DIVIDE_AND_FLOOR : DIVIDE;
    return divide(operation, value, hasFlag ? args.slice(0, 1) : args, this.context);
  },
  modulo(value, ...args) {
    return divide(MODULO, value, args, this.context);
  },
  sum(list, field) {
    const terms = itemsOf(list, this.context).map((item) => {
      const term = readField(item, field, this.context);
      // A sum of booleans counts those that are true.
      return typeof term === 'boolean' ? Number(term) : requireNumber(term);
    });
    return calculate(ADD, 0, terms, this.context);
  },
  at_least: boundFilter((sign) => sign < 0),
  at_most: boundFilter((sign) => sign > 0),
  abs: (value) => applyToNumber(value, (number) => number.abs()),
  ceil: (value) => applyToNumber(value, (number) => number.ceil()),
  floor: (value) => applyToNumber(value, (number) => number.floor()),
  round(value, places) {
    const exponent = Math.max(-MAX_PLACES, Math.min(MAX_PLACES, -requireInteger(places)));
    return applyToNumber(value, (number) => number.toNearest(`1e${exponent}`, Decimal.ROUND_HALF_UP));
  },
  to_integer: (value) =>
    typeof value === 'boolean' ? Number(value) : applyToNumber(value, (number) => number.trunc()),
};
