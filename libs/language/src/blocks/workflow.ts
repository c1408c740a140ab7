import { z } from 'zod';
import type { Plan } from '../plan.js';
import type { Site } from '../source/site.js';
import { NO_TEXT_OF_ITS_OWN, blockType } from './block-type.js';

function checkInputs(block: Site, child: Plan): void {
  const given = block.get('with');
  for (const name of new Set([...child.inputs.names, ...given.entries().map((entry) => entry.key)])) {
    const site = given.get(name);
    const isTemplate = /\{[{%]/.test(JSON.stringify(site.value ?? null));
    for (const fault of child.inputs.check(name, site.value)) {
      const message = `workflow "${child.id}": ${fault.message}`;
      if (!child.inputs.names.includes(name)) site.reportKey('child_inputs', message);
      else if (site.value === undefined)
        block.get('workflow').report('child_inputs', `${message}; pass it in "with"`);
      else if (!isTemplate) site.report('child_inputs', message);
    }
  }
}

export const workflow = blockType({
  keys: z.strictObject({ workflow: z.string(), workspace: z.literal('shared').optional() }),
  refuses: { moderate: NO_TEXT_OF_ITS_OWN },
  async compile(fields, context) {
    const plan =
      fields.workflow === undefined ? undefined : await context.workflow.child(context.site.get('workflow'));
    if (plan) checkInputs(context.site, plan);
    const sharesWorkspace = fields.workspace === 'shared';
    if (sharesWorkspace && plan && (plan.seed.checkout || plan.seed.files.length > 0)) {
      context.site
        .get('workspace')
        .report(
          'conflicting_keys',
          `workflow "${plan.id}" fills a workspace of its own with files or checkout, so it cannot share this one; declare them here instead`,
        );
    }
    return plan && { type: 'workflow', plan, sharesWorkspace };
  },
});
