// Decides which values count as numbers in a template. Comparisons, sorting and arithmetic all follow this one rule.

import { Decimal as DefaultDecimal } from 'decimal.js';
import { toValue } from 'liquidjs';
import { isInexactInteger } from '#contracts';

/** The precision covers every integer up to the largest JavaScript number. A remainder has the sign of the divisor. */
export const Decimal = DefaultDecimal.clone({ precision: 320, modulo: DefaultDecimal.ROUND_FLOOR });
export type Decimal = DefaultDecimal;

/** A number, or a `Decimal` for an integer that would lose digits as a number, such as a long id. */
export type Numeric = number | Decimal;

const DECIMAL_NOTATION = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;

/** Returns a number, or the number that a text spells in decimal notation. Returns undefined for anything else. */
export function readNumber(value: unknown): Numeric | undefined {
  if (typeof value === 'number') return Number.isFinite(value) ? value : undefined;
  if (typeof value !== 'string') return undefined;
  const text = value.trim();
  const number = DECIMAL_NOTATION.test(text) ? Number(text) : NaN;
  if (!Number.isFinite(number)) return undefined;
  const mayLoseDigits = Math.abs(number) > Number.MAX_SAFE_INTEGER;
  return mayLoseDigits && isInexactInteger(text.replace(/^[+-]?0*/, '')) ? new Decimal(text) : number;
}

/** Names a value in an error message. */
export function describeValue(value: unknown): string {
  if (Array.isArray(value)) return 'a list';
  if (typeof value === 'object' && value !== null) return 'a map';
  if (typeof value !== 'string') return String(value);
  return JSON.stringify(value.length > 60 ? `${value.slice(0, 60)}...` : value);
}

/** Reads an operand of arithmetic, where null counts as 0. Throws if it is not a number. */
export function requireNumber(operand: unknown): Numeric {
  const value: unknown = toValue(operand) ?? 0;
  const number = readNumber(value);
  if (number !== undefined) return number;
  throw new Error(`${describeValue(value)} is not a number${remedyFor(value)}`);
}

function remedyFor(value: unknown): string {
  if (value === '') return '; to count empty text as 0, put | prepend: "0" first';
  return typeof value === 'string' && /\d/.test(value)
    ? '; a number looks like 1200.5, so take separators and units out first, as with | remove: ","'
    : '';
}

/** Returns a negative number, zero or a positive number, as `Array.prototype.sort` expects. */
export function compareNumbers(left: Numeric, right: Numeric): number {
  if (typeof left === 'number' && typeof right === 'number') return left - right;
  return new Decimal(left).comparedTo(right);
}
