import * as z from 'zod';
import { timeSchema } from './records.js';

/** The permissions that an access token can have. */
export const SCOPES = ['read', 'run', 'approve', 'simulate', 'push', 'admin'] as const;
const scopeSchema = z.enum(SCOPES);

export const tokenBodySchema = z.strictObject({
  name: z
    .string()
    .regex(/^\w[\w.@-]{0,63}$/, 'may hold only letters, digits, "_", ".", "@" and "-", at most 64 of them')
    .refine((name) => name !== 'local', 'is kept for callers without a token'),
  scopes: z.array(scopeSchema).min(1),
});
export const tokenSchema = z.object({
  name: z.string(),
  scopes: z.array(scopeSchema),
  created_at: timeSchema,
});
export const newTokenSchema = tokenSchema.extend({ token: z.string().describe('Shown only now.') });

/** The body with which the console signs in. */
export const signInBodySchema = z.strictObject({ token: z.string().max(200) });
/** Who the caller is, and what the caller may do. */
export const sessionSchema = z.object({
  login_required: z.boolean(),
  name: z.string().nullable(),
  scopes: z.array(scopeSchema),
});

export type AccessScope = z.infer<typeof scopeSchema>;
export type TokenBody = z.infer<typeof tokenBodySchema>;
export type Token = z.infer<typeof tokenSchema>;
export type NewToken = z.infer<typeof newTokenSchema>;
export type SignInBody = z.infer<typeof signInBodySchema>;
export type Session = z.infer<typeof sessionSchema>;
