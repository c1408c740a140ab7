import type { Reporter } from '../diagnostics/collector.js';
import type { YamlValue } from '../yaml/yaml-value.js';

/** Requires a template variable, as "{{" alone is common in code: in a Python f-string, or in a nested object. */
const TEMPLATE = /\{\{-?\s*(?:(?:inputs?|blocks|with|run|loop|args|secrets)\.\w|upstream\s*[.|}])/;

/**
 * Warns about the first `{{ }}` in text that is never rendered. `hint` tells the author what to do instead. A plain
 * `{{ name }}` also counts if the name is in `extraNames`.
 */
export function warnAboutLiteralTemplate(
  text: string,
  report: Reporter,
  hint: string,
  extraNames: string[] = [],
): void {
  const hasExtraName = ([, name = '']: RegExpExecArray): boolean => extraNames.includes(name);
  const offset = (TEMPLATE.exec(text) ?? [...text.matchAll(/\{\{ ([\w-]+) \}\}/g)].find(hasExtraName))?.index;
  if (offset !== undefined) report(offset, 'literal_template', `this {{ }} stays as it is written: ${hint}`);
}

/** Calls `warnAboutLiteralTemplate` for every string in a YAML value. */
export function warnAboutLiteralTemplates(yaml: YamlValue, hint: string): void {
  if (typeof yaml.value === 'string') return warnAboutLiteralTemplate(yaml.value, yaml.reportAtOffset, hint);
  for (const part of Array.isArray(yaml.value) ? yaml.items() : yaml.entries())
    warnAboutLiteralTemplates(part, hint);
}
