import { Ajv2020, type ErrorObject, type Options, type ValidateFunction } from 'ajv/dist/2020.js';
import formats from 'ajv-formats';
import { type FieldError, type Json, type JsonObject, messageOf } from '#contracts';
import { didYouMeanOrList } from '../diagnostics/suggest.js';
import { warnAboutLiteralTemplates } from '../warnings/literal-template.js';
import type { YamlValue } from '../yaml/yaml-value.js';
import { compileUserPattern } from './pattern.js';

/** A compiled JSON Schema. A tool's contract goes into node hashes as JSON, so `schema` must not be renamed. */
export interface Contract {
  schema: JsonObject;
  /** Validates a value, and returns its errors. `name` is what the messages call the value. */
  findErrors(value: Json, name: string): FieldError[];
}

const MAX_ERRORS = 100;
const JSON_SCHEMA_TYPES = ['string', 'number', 'integer', 'boolean', 'array', 'object', 'null'];

// Makes Ajv use linear-time regular expressions. It tells patterns apart by their `toString`.
const regExp = Object.assign(
  (source: string) => {
    const pattern = compileUserPattern(source);
    return { test: (text: string) => pattern.test(text), toString: () => source };
  },
  { code: 'compileUserPattern' },
);

const AJV_OPTIONS: Options = {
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

/** Returns a value's JSON type, for error messages. */
export function typeName(value: Json): string {
  if (value === null) return 'null';
  return Array.isArray(value) ? 'array' : typeof value;
}

function toFieldError(error: ErrorObject, name: string): FieldError {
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

function runValidator(validate: ValidateFunction, value: Json, name: string): FieldError[] {
  try {
    return validate(value)
      ? []
      : (validate.errors ?? []).slice(0, MAX_ERRORS).map((error) => toFieldError(error, name));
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

function reportInvalidSchema(yaml: YamlValue, reason: string): void {
  const keyword = /unknown keyword: "(.*)"/.exec(reason)?.[1];
  const type = /type must be JSONType or JSONType\[\]: (.*)/.exec(reason)?.[1];
  if (keyword) yaml.get(keyword).reportAtKey('invalid_schema', `"${keyword}" is not a JSON Schema keyword`);
  else if (type)
    yaml
      .get('type')
      .report(
        'invalid_schema',
        `"${type}" is not a JSON Schema type${didYouMeanOrList(type, JSON_SCHEMA_TYPES)}`,
      );
  else
    yaml.report(
      'invalid_schema',
      `${yaml.key} is not a valid JSON Schema: ${reason.replace('strict mode: ', '')}`,
    );
}

function compileSchema(schema: JsonObject): ValidateFunction {
  if ('$async' in schema) throw new Error('unknown keyword: "$async"');
  // An Ajv instance keeps every schema that it has compiled. With one instance each, a schema can be garbage-collected.
  const ajv = new Ajv2020(AJV_OPTIONS);
  formats.default(ajv, {
    mode: 'full',
    formats: ['date', 'time', 'date-time', 'duration', 'email', 'hostname', 'ipv4', 'ipv6', 'uri', 'uuid'],
  });
  return ajv.compile(schema);
}

/** A cache by type name. Most schemas only name a type, so they can share a validator. */
const typeOnlyValidators = new Map<string, ValidateFunction>();

function getValidator(schema: JsonObject): ValidateFunction {
  const { type, description: _description, ...rest } = schema;
  if (typeof type !== 'string' || Object.keys(rest).length > 0) return compileSchema(schema);
  const validate = typeOnlyValidators.get(type) ?? compileSchema({ type });
  typeOnlyValidators.set(type, validate);
  return validate;
}

/** Compiles an optional JSON Schema. If it is invalid, this reports an error on `yaml` and returns undefined. */
export function compileContract(yaml: YamlValue, schema: JsonObject | undefined): Contract | undefined {
  if (!schema) return undefined;
  warnAboutLiteralTemplates(yaml, 'a schema is no template, so write the value itself');
  try {
    const validate = getValidator(schema);
    return { schema, findErrors: (value, name) => runValidator(validate, value, name) };
  } catch (error) {
    reportInvalidSchema(yaml, messageOf(error));
    return undefined;
  }
}
