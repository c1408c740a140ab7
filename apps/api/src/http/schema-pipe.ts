import type { ArgumentMetadata, PipeTransform } from '@nestjs/common';
import * as z from 'zod';
import {
  type ErrorCode,
  type FieldFault,
  directRunBodySchema,
  draftBodySchema,
  fieldsError,
  jsonFault,
  runBodySchema,
} from '#contracts';
import { MalformedBody } from './bodies.js';

const WORKFLOW_BODY_SCHEMAS = new Set<z.ZodType>([directRunBodySchema, runBodySchema, draftBodySchema]);

function toFieldErrors(issue: z.core.$ZodIssue, partName: string): FieldFault[] {
  if (issue.code === 'unrecognized_keys')
    return issue.keys.map((key) => ({
      field: key,
      code: 'unknown',
      message: `"${key}" is not a field of this ${partName}`,
    }));
  const field = issue.path.join('.') || partName;
  if (issue.input === undefined) return [{ field, code: 'required', message: `${field} is required` }];
  const reason = issue.message.replace(
    /^(Invalid (input|option)|Too big|Too small): expected (number to be |string to )?/,
    (_all, _kind, _what, subject) => (subject === 'string to ' ? 'must ' : 'must be '),
  );
  return [{ field, code: issue.code === 'invalid_type' ? 'type' : 'invalid', message: `${field} ${reason}` }];
}

export function parseRequest<Schema extends z.ZodType>(
  schema: Schema,
  value: unknown,
  partName: string,
): z.output<Schema> {
  const code: ErrorCode = WORKFLOW_BODY_SCHEMAS.has(schema)
    ? 'WORKFLOW_INPUT_VALIDATION_ERROR'
    : 'REQUEST_INVALID';
  if (value instanceof MalformedBody)
    throw fieldsError(code, [{ field: partName, code: 'malformed', message: value.reason }]);
  const problem = jsonFault(value, Infinity);
  if (problem)
    throw fieldsError(code, [{ field: partName, code: 'limit', message: `the ${partName} ${problem}` }]);
  const parsed = schema.safeParse(value, { reportInput: true });
  if (parsed.success) return parsed.data;
  throw fieldsError(
    code,
    parsed.error.issues.flatMap((issue) => toFieldErrors(issue, partName)),
  );
}

/** In place of Nest's own pipe, which deletes keys such as `constructor` from a user's inputs without a word. */
export class SchemaPipe implements PipeTransform {
  transform(value: unknown, { schema, type }: ArgumentMetadata): unknown {
    return schema instanceof z.ZodType ? parseRequest(schema, value, type) : value;
  }
}
