// The schemas of the keys that say how a block or a workflow runs: `budget`, `retry`, `on_restart` and `model`.

import * as z from 'zod';
import { RETRYABLE_CODES } from '#contracts';
import type { RetryPolicy } from '../plan.js';
import { durationSchema, timeLimitSchema } from './duration.js';

export const budgetSchema = z
  .strictObject({
    usd: z.number().positive().optional(),
    tokens: z.int().positive().optional(),
    on_exceed: z.literal('fail').optional(),
  })
  .refine((budget) => budget.usd !== undefined || budget.tokens !== undefined, 'needs usd, tokens or both');

export type Budget = z.infer<typeof budgetSchema>;

export const retrySchema = z.strictObject({
  attempts: z.int().min(1).max(1000).optional(),
  backoff: durationSchema.optional(),
  max_backoff: durationSchema.optional(),
  on: z.array(z.enum(RETRYABLE_CODES)).min(1).optional(),
  deadline: timeLimitSchema.optional(),
});

export const onRestartSchema = z.enum(['resume', 'fail']);

export const modelSchema = z
  .string()
  .max(200)
  .regex(/^[\w.-]+(\/[\w.:@/+-]+)?$/, 'must be provider/model, or an alias; it is no template');

/** Fills in the defaults of a block's `retry` key. */
export function buildRetryPolicy(retry?: z.infer<typeof retrySchema>, defaultAttempts = 1): RetryPolicy {
  const backoffMs = retry?.backoff ?? 500;
  return {
    attempts: retry?.attempts ?? defaultAttempts,
    backoffMs,
    maxBackoffMs: retry?.max_backoff ?? Math.max(backoffMs, 8000),
    on: retry?.on,
    deadlineMs: retry?.deadline,
    isDefault: retry === undefined,
  };
}
