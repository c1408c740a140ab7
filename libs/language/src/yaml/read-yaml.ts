import { CORE_SCHEMA, EVENT_ID, YAMLException, constructFromEvents, mergeTag, parseEvents } from 'js-yaml';
import { LIMITS, findJsonError, messageOf, parseJson } from '#contracts';
import type { SourceFile } from '../diagnostics/collector.js';
import { UNQUOTED_TEMPLATE, buildSpanTree } from './source-spans.js';
import { findSpecialSpaceInLine } from './special-spaces.js';
import { YamlValue } from './yaml-value.js';

const schema = CORE_SCHEMA.withTags(mergeTag);

/**
 * Returns the offset of a special space on the line of `position`, or on one of the two lines before it. The parser
 * may fail a line or two after the space that is the real cause.
 */
function findNearbySpecialSpace(text: string, position: number): number | undefined {
  const lineEnd = text.indexOf('\n', position);
  let start = lineEnd < 0 ? text.length : lineEnd;
  for (const line of text.slice(0, start).split('\n').slice(-3).toReversed()) {
    start -= line.length;
    const space = findSpecialSpaceInLine(line);
    if (space) return start + space.offset;
    start--;
  }
  return undefined;
}

/** Reports the parser's error. For the most common mistakes, it names the mistake instead. */
function reportSyntaxError(file: SourceFile, error: unknown): void {
  const position = (error instanceof YAMLException && error.mark?.position) || 0;
  const reason = error instanceof YAMLException ? error.reason : messageOf(error);
  const lineStart = position === 0 ? 0 : file.text.lastIndexOf('\n', position - 1) + 1;
  const line = file.text.slice(lineStart, lineStart + 2000).split('\n', 1)[0] ?? '';
  const tabEnd = /^ *\t/.exec(line)?.[0].length;
  const templateStart = /^(?:[^"'#]*?: | *- ) *(?=\{\{)/.exec(line)?.[0].length;
  const codeFenceOffset = file.text.search(/^```/m);

  if (codeFenceOffset >= 0) {
    file.report(
      codeFenceOffset,
      'yaml_syntax',
      'this line is Markdown, not YAML; remove the lines of backticks',
    );
  } else if (tabEnd !== undefined) {
    file.report(lineStart + tabEnd - 1, 'tab_indent', 'YAML does not indent with tabs; use spaces');
  } else if (templateStart !== undefined) {
    file.report(lineStart + templateStart, 'unquoted_template', UNQUOTED_TEMPLATE);
  } else if (/maxAliases|maxDepth|maxTotalMergeKeys/.test(reason)) {
    file.report(position, 'limit_exceeded', reason);
  } else {
    const hasColonInPlainValue = /^[^"'#:]*: +[^"'[{ ].*:( |$)/.test(line);
    const hint = hasColonInPlainValue ? '; a value that holds ": " must be in quotes' : '';
    const offset = findNearbySpecialSpace(file.text, position) ?? position;
    file.report(offset, 'yaml_syntax', `this is not valid YAML: ${reason}${hint}`);
  }
}

/** Parses a YAML file. If that fails, it reports why and returns undefined. The value of an empty file is null. */
export function readYaml(file: SourceFile): YamlValue | undefined {
  try {
    const events = parseEvents(file.text, { maxDepth: LIMITS.nesting });
    if (events.filter((event) => event.type === EVENT_ID.ALIAS).length > LIMITS.yamlAliases) {
      file.report(0, 'limit_exceeded', `a file may use at most ${LIMITS.yamlAliases} aliases`);
      return undefined;
    }
    const { root, isReadable, repairedEvents } = buildSpanTree(events, file);
    if (!isReadable) return undefined;
    // `json` allows duplicate keys. `buildSpanTree` has reported them, and the rest is still worth checking.
    const [value = null, ...otherDocuments] = constructFromEvents(repairedEvents, {
      source: file.text,
      schema,
      json: true,
      maxTotalMergeKeys: 100_000,
    });
    if (otherDocuments.some((document) => document !== null)) {
      file.report(
        file.text.lastIndexOf('\n---') + 1,
        'yaml_syntax',
        'a file holds one YAML document; move what follows "---" to its own file',
      );
    }
    const jsonError = findJsonError(value, LIMITS.yamlExpandedBytes);
    if (!jsonError) return new YamlValue(file, root, parseJson(JSON.stringify(value)), '');
    file.report(0, 'limit_exceeded', `this file, with its aliases filled in, ${jsonError}`);
  } catch (error) {
    reportSyntaxError(file, error);
  }
  return undefined;
}
