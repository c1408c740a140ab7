import * as z from 'zod';

/** The result of one check of `pinrun doctor`. */
const doctorCheckSchema = z.object({
  name: z.string(),
  status: z
    .enum(['ok', 'note', 'warning', 'fault'])
    .describe('A note is about something absent that nothing needs. A fault keeps workflows from running.'),
  text: z.string().describe('What was found; or what is wrong, and the remedy.'),
});

export const doctorReportSchema = z.object({ checks: z.array(doctorCheckSchema) });

export type DoctorCheck = z.infer<typeof doctorCheckSchema>;
export type DoctorReport = z.infer<typeof doctorReportSchema>;
