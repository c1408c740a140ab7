import { compileCondition, compileValue } from '../../libs/language/src/templates/template.js';

function throwOnReport(_offset: number, _code: string, message: string): never {
  throw new Error(message);
}

/** Renders a template as a `value` would be, with the given variables. */
export function render(source: string, variables: object = {}): unknown {
  return compileValue(source, 'value', throwOnReport).result.render(variables);
}

/** Evaluates a condition as a `when` would be, with the given variables. */
export function evaluate(source: string, variables: object = {}): boolean {
  return compileCondition(source, 'when', throwOnReport).result.evaluate(variables);
}
