import { Ajv2020, type ErrorObject, type Options, type ValidateFunction } from 'ajv/dist/2020.js';
import formats from 'ajv-formats';
import { type FieldFault, type Json, type JsonObject, messageOf } from '#contracts';
import { linearPattern } from './pattern.js';
import type { Site } from './source/site.js';
import { orOneOf } from './suggest.js';
import { warnOfLiteralTemplates } from './warnings/literal-template.js';

/** A JSON Schema, ready to check values. */
export interface Contract {
  schema: JsonObject;
  /** Every way in which the value breaks the schema. `name` is what the messages call it. */
  faults(value: Json, name: string): FieldFault[];
}

const TYPES = ['string', 'number', 'integer', 'boolean', 'array', 'object', 'null'];

// Ajv tells patterns apart by their `toString`.
const regExp = Object.assign(
  (source: string) => {
    const pattern = linearPattern(source);
    return { test: (text: string) => pattern.test(text), toString: () => source };
  },
  { code: 'linearPattern' },
);

const OPTIONS: Options = {
  allErrors: true,
  ownProperties: true,
  strictTypes: false,
  strictTuples: false,
  allowMatchingProperties: true,
  logger: false,
  meta: false,
  validateSchema: false,
  multipleOfPrecision: 9,
  code: { regExp },
};

export function typeName(value: Json): string {
  return value === null ? 'null' : Array.isArray(value) ? 'array' : typeof value;
}

function toFault(error: ErrorObject, name: string): FieldFault {
  const params: Record<string, unknown> = error.params;
  const member = params['missingProperty'] ?? params['additionalProperty'];
  const path = error.instancePath
    .split('/')
    .slice(1)
    .map((part) => part.replaceAll('~1', '/').replaceAll('~0', '~'));
  const field = [name, ...path, ...(typeof member === 'string' ? [member] : [])].join('.');
  if (error.keyword === 'required') return { field, code: 'required', message: `${field} is required` };
  if (error.keyword === 'additionalProperties')
    return { field, code: 'unknown', message: `${field} is not allowed` };
  const expected =
    error.keyword === 'enum' ? `must be one of ${JSON.stringify(params['allowedValues'])}` : error.message;
  return { field, code: error.keyword, message: `${field} ${expected}` };
}

function faultsOf(validate: ValidateFunction, value: Json, name: string): FieldFault[] {
  try {
    return validate(value) ? [] : (validate.errors ?? []).slice(0, 100).map((error) => toFault(error, name));
  } catch (error) {
    return [
      {
        field: name,
        code: 'schema',
        message: `${name} cannot be checked against its schema: ${messageOf(error)}`,
      },
    ];
  }
}

function reportSchema(site: Site, reason: string): void {
  const keyword = /unknown keyword: "(.*)"/.exec(reason)?.[1];
  const type = /type must be JSONType or JSONType\[\]: (.*)/.exec(reason)?.[1];
  if (keyword) site.get(keyword).reportKey('invalid_schema', `"${keyword}" is not a JSON Schema keyword`);
  else if (type)
    site.get('type').report('invalid_schema', `"${type}" is not a JSON Schema type${orOneOf(type, TYPES)}`);
  else
    site.report(
      'invalid_schema',
      `${site.key} is not a valid JSON Schema: ${reason.replace('strict mode: ', '')}`,
    );
}

function compileSchema(schema: JsonObject): ValidateFunction {
  if ('$async' in schema) throw new Error('unknown keyword: "$async"');
  // An instance keeps all that it ever compiled, so each schema gets its own and they are collected together.
  const ajv = new Ajv2020(OPTIONS);
  formats.default(ajv, {
    mode: 'full',
    formats: ['date', 'time', 'date-time', 'duration', 'email', 'hostname', 'ipv4', 'ipv6', 'uri', 'uuid'],
  });
  return ajv.compile(schema);
}

/** Most schemas only name a type, and those share their checks. */
const ofType = new Map<string, ValidateFunction>();

function validatorOf(schema: JsonObject): ValidateFunction {
  const { type, description: _description, ...rest } = schema;
  if (typeof type !== 'string' || Object.keys(rest).length > 0) return compileSchema(schema);
  const validate = ofType.get(type) ?? compileSchema({ type });
  ofType.set(type, validate);
  return validate;
}

export function compileContract(site: Site, schema: JsonObject | undefined): Contract | undefined {
  if (!schema) return undefined;
  warnOfLiteralTemplates(site, 'a schema is no template, so write the value itself');
  try {
    const validate = validatorOf(schema);
    return { schema, faults: (value, name) => faultsOf(validate, value, name) };
  } catch (error) {
    reportSchema(site, messageOf(error));
    return undefined;
  }
}
