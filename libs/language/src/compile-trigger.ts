import * as z from 'zod';
import { messageOf } from '#contracts';
import { conditionSchema, requireEither } from './blocks/shared/keys.js';
import { durationSchema } from './duration.js';
import type { Inputs } from './inputs.js';
import type { Schedule, Trigger } from './plan.js';
import { among, seeingOnly } from './references.js';
import { cronSchedule } from './schedule.js';
import { nameSchema, readFields, variableSchema } from './source/fields.js';
import type { Site } from './source/site.js';
import { TemplateCompiler } from './templates/template-compiler.js';

export const triggerKeys = z.strictObject({
  cron: z.string().max(200).optional(),
  timezone: z.string().optional(),
  every: durationSchema.refine((ms) => ms >= 1000, 'must be at least 1s').optional(),
  at: z.iso
    .datetime({ offset: true, error: 'must be a time with its zone, such as 2027-03-01T09:00:00Z' })
    .optional(),
  webhook: z
    .strictObject({
      secret: variableSchema,
    })
    .optional(),
  overlap: z.enum(['skip', 'allow']).optional(),
  when: conditionSchema.optional(),
  inputs: z.record(nameSchema, z.unknown()).optional(),
});

const KINDS = ['cron', 'every', 'at', 'webhook'] as const;
const ONLY_WITH: Record<string, string[]> = {
  timezone: ['cron'],
  overlap: ['cron', 'every'],
  when: ['webhook'],
};

function timesOf(
  site: Site,
  { cron, timezone, every, at }: Partial<z.output<typeof triggerKeys>>,
): Schedule['next'] | undefined {
  if (every !== undefined) return (after) => (Math.floor(after / every) + 1) * every;
  if (at !== undefined) return (after) => (Date.parse(at) > after ? Date.parse(at) : undefined);
  try {
    const next = cron === undefined ? undefined : cronSchedule(cron, timezone);
    if (next && next(0) === undefined) throw new Error('no date matches it');
    return next;
  } catch (error) {
    if (/time zone/i.test(messageOf(error)))
      site
        .get('timezone')
        .report('invalid_value', `unknown timezone "${timezone}"; write it as in Europe/Berlin`);
    else
      site
        .get('cron')
        .report(
          'invalid_value',
          `this is not a cron pattern: ${messageOf(error).replace('CronPattern: ', '')}`,
        );
    return undefined;
  }
}

export function compileTrigger(site: Site, declared: Inputs): Trigger | undefined {
  const fields = readFields(site, triggerKeys);
  const [kind, second] = KINDS.filter((key) => site.get(key).value !== undefined);
  if (!kind) site.reportKey('missing_key', `trigger "${site.key}" needs one of: ${KINDS.join(', ')}`);
  if (kind && second) requireEither(site, kind, second);
  if (!kind) return undefined;
  for (const key of site.only(Object.keys(ONLY_WITH)).entries()) {
    if (!ONLY_WITH[key.key]?.includes(kind))
      key.reportKey(
        'conflicting_keys',
        `${key.key} goes with ${ONLY_WITH[key.key]?.join(' or ')}, not with ${kind}`,
      );
  }
  const given = site.get('inputs');
  declared.checkWritten(given, site, '');
  const fault = ([root]: string[]): string | undefined =>
    kind === 'webhook'
      ? among(root, ['body', 'headers'], 'name')
      : 'a schedule has nothing for a template to read';
  const templates = new TemplateCompiler(seeingOnly(fault));
  const inputs = templates.map(given);
  const name = site.key;
  if (kind === 'webhook') {
    return (
      fields.webhook && {
        kind,
        name,
        secret: fields.webhook.secret,
        inputs,
        when: fields.when === undefined ? undefined : templates.condition(site.get('when')),
      }
    );
  }
  const next = timesOf(site, fields);
  const spec = JSON.stringify([fields.cron, fields.timezone, fields.every, fields.at]);
  return next && { kind, name, spec, next, overlap: fields.overlap ?? 'skip', inputs };
}
