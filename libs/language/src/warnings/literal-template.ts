import type { Reporter } from '../source/problems.js';
import type { Site } from '../source/site.js';

/** Only with a name that templates know, since "{{" is also ordinary in code: a Python f-string, a nested object. */
const TEMPLATE = /\{\{-?\s*(?:(?:inputs?|blocks|with|run|loop|args|secrets)\.\w|upstream\s*[.|}])/;

/**
 * Warns of the first `{{ }}` in text that is not a template. `advice` says so, and what to do instead. `ownNames`
 * count as known too.
 */
export function warnOfLiteralTemplate(
  text: string,
  report: Reporter,
  advice: string,
  ownNames: string[] = [],
): void {
  const isOwn = ([, name = '']: RegExpExecArray): boolean => ownNames.includes(name);
  const at = (TEMPLATE.exec(text) ?? [...text.matchAll(/\{\{ ([\w-]+) \}\}/g)].find(isOwn))?.index;
  if (at !== undefined) report(at, 'literal_template', `this {{ }} stays as it is written: ${advice}`);
}

/** The same for every text in a YAML value. */
export function warnOfLiteralTemplates(site: Site, advice: string): void {
  if (typeof site.value === 'string') return warnOfLiteralTemplate(site.value, site.reportInside, advice);
  for (const part of Array.isArray(site.value) ? site.items() : site.entries())
    warnOfLiteralTemplates(part, advice);
}
