import { CaseTag as LiquidCaseTag, type Context, type Emitter, evalToken } from 'liquidjs';
import { equalTo } from './comparison.js';
import { plainValue } from './filter.js';

/** Liquid's `{% case %}`, with Pinrun's `==` in place of Liquid's. As in Liquid, every branch that matches is rendered. */
export class CaseTag extends LiquidCaseTag {
  override *render(context: Context, emitter: Emitter): Generator<unknown, void, unknown> {
    const { lenientIf } = context.opts;
    const matches = equalTo(plainValue(yield this.value.value(context, lenientIf)), context);
    let hasMatched = false;
    for (const { values, templates } of this.branches) {
      for (const token of values) {
        if (!matches(yield evalToken(token, context, lenientIf))) continue;
        hasMatched = true;
        yield this.liquid.renderer.renderTemplates(templates, context, emitter);
        break;
      }
    }
    if (!hasMatched) yield this.liquid.renderer.renderTemplates(this.elseTemplates, context, emitter);
  }
}
