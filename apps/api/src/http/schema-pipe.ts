import type { ArgumentMetadata, PipeTransform } from '@nestjs/common';
import * as z from 'zod';
import {
  type ErrorCode,
  type FieldError,
  directRunBodySchema,
  draftBodySchema,
  invalidFieldsError,
  findJsonError,
  runBodySchema,
} from '#contracts';
import { MalformedBody } from './bodies.js';

/** An invalid body of one of these kinds is a WORKFLOW_INPUT_VALIDATION_ERROR, and not a REQUEST_INVALID. */
const WORKFLOW_BODY_SCHEMAS = new Set<z.ZodType>([directRunBodySchema, runBodySchema, draftBodySchema]);

function toFieldErrors(issue: z.core.$ZodIssue, partName: string): FieldError[] {
  if (issue.code === 'unrecognized_keys')
    return issue.keys.map((key) => ({
      field: key,
      code: 'unknown',
      message: `"${key}" is not a field of this ${partName}`,
    }));
  const field = issue.path.join('.') || partName;
  if (issue.input === undefined) return [{ field, code: 'required', message: `${field} is required` }];
  // Rewords zod's message to follow the field's name: "Too big: expected number to be <=5" becomes "must be <=5".
  const reason = issue.message.replace(
    /^(Invalid (input|option)|Too big|Too small): expected (number to be |string to )?/,
    (_all, _kind, _what, subject) => (subject === 'string to ' ? 'must ' : 'must be '),
  );
  return [{ field, code: issue.code === 'invalid_type' ? 'type' : 'invalid', message: `${field} ${reason}` }];
}

/**
 * Validates a part of a request, and throws an error that lists each invalid field. `partName`, such as "body" or
 * "query", names that part in the messages.
 */
export function parseRequest<Schema extends z.ZodType>(
  schema: Schema,
  value: unknown,
  partName: string,
): z.output<Schema> {
  const code: ErrorCode = WORKFLOW_BODY_SCHEMAS.has(schema)
    ? 'WORKFLOW_INPUT_VALIDATION_ERROR'
    : 'REQUEST_INVALID';
  if (value instanceof MalformedBody)
    throw invalidFieldsError(code, [{ field: partName, code: 'malformed', message: value.reason }]);
  const problem = findJsonError(value, Infinity);
  if (problem)
    throw invalidFieldsError(code, [
      { field: partName, code: 'limit', message: `the ${partName} ${problem}` },
    ]);
  const parsed = schema.safeParse(value, { reportInput: true });
  if (parsed.success) return parsed.data;
  throw invalidFieldsError(
    code,
    parsed.error.issues.flatMap((issue) => toFieldErrors(issue, partName)),
  );
}

/**
 * The global pipe that validates each route parameter that has a zod schema. Nest's own pipe is not used, because it
 * silently deletes keys such as `constructor` from a user's inputs.
 */
export class SchemaPipe implements PipeTransform {
  transform(value: unknown, { schema, type }: ArgumentMetadata): unknown {
    return schema instanceof z.ZodType ? parseRequest(schema, value, type) : value;
  }
}
