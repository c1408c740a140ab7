import * as z from 'zod';
import { type Json, type JsonObject, isJsonObject } from './json.js';

// These schemas are for values that come from a JSON or YAML parser, so they do not traverse the value again.
// Size and depth are checked by `findJsonError`, at the point where a value enters the system.
export const jsonSchema: z.ZodType<Json> = z.any().refine((value) => value !== undefined, 'is required');

export const jsonObjectSchema: z.ZodType<JsonObject> = z
  .any()
  .refine(isJsonObject, 'must be an object of names and values')
  .meta({ type: 'object' });
