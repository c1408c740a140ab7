import * as z from 'zod';

/** An error or a warning about a workflow's files, with its position. */
export const diagnosticSchema = z.object({
  file: z.string(),
  line: z.int(),
  column: z.int(),
  code: z.string(),
  message: z.string(),
});

export type Diagnostic = z.infer<typeof diagnosticSchema>;
