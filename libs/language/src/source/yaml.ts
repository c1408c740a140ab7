import { CORE_SCHEMA, EVENT_ID, YAMLException, constructFromEvents, mergeTag, parseEvents } from 'js-yaml';
import { LIMITS, jsonFault, messageOf, parseJson } from '#contracts';
import { oddSpaceInLine } from './odd-spaces.js';
import type { SourceFile } from './problems.js';
import { Site } from './site.js';
import { UNQUOTED_TEMPLATE, locate } from './spots.js';

const schema = CORE_SCHEMA.withTags(mergeTag);

/** The parser may stumble a line or two after an odd space. Gives the offset of the nearest one up to a position. */
function oddSpaceBefore(text: string, position: number): number | undefined {
  const lineEnd = text.indexOf('\n', position);
  let start = lineEnd < 0 ? text.length : lineEnd;
  for (const line of text.slice(0, start).split('\n').slice(-3).toReversed()) {
    start -= line.length;
    const space = oddSpaceInLine(line);
    if (space) return start + space.offset;
    start--;
  }
  return undefined;
}

function reportSyntax(file: SourceFile, error: unknown): void {
  const position = (error instanceof YAMLException && error.mark?.position) || 0;
  const reason = error instanceof YAMLException ? error.reason : messageOf(error);
  const lineStart = position === 0 ? 0 : file.text.lastIndexOf('\n', position - 1) + 1;
  const line = file.text.slice(lineStart, lineStart + 2000).split('\n', 1)[0] ?? '';
  const tab = /^ *\t/.exec(line)?.[0].length;
  const template = /^(?:[^"'#]*?: | *- ) *(?=\{\{)/.exec(line)?.[0].length;

  const fence = file.text.search(/^```/m);
  if (fence >= 0)
    file.report(fence, 'yaml_syntax', 'this line is Markdown, not YAML; remove the lines of backticks');
  else if (tab !== undefined)
    file.report(lineStart + tab - 1, 'tab_indent', 'YAML does not indent with tabs; use spaces');
  else if (template !== undefined) file.report(lineStart + template, 'unquoted_template', UNQUOTED_TEMPLATE);
  else if (/maxAliases|maxDepth|maxTotalMergeKeys/.test(reason))
    file.report(position, 'limit_exceeded', reason);
  else {
    const colon = /^[^"'#:]*: +[^"'[{ ].*:( |$)/.test(line)
      ? '; a value that holds ": " must be in quotes'
      : '';
    const at = oddSpaceBefore(file.text, position) ?? position;
    file.report(at, 'yaml_syntax', `this is not valid YAML: ${reason}${colon}`);
  }
}

/** Gives nothing if the file cannot be read as one YAML document. An empty file reads as null. */
export function readYaml(file: SourceFile): Site | undefined {
  try {
    const events = parseEvents(file.text, { maxDepth: LIMITS.nesting });
    if (events.filter((event) => event.type === EVENT_ID.ALIAS).length > LIMITS.yamlAliases) {
      file.report(0, 'limit_exceeded', `a file may use at most ${LIMITS.yamlAliases} aliases`);
      return undefined;
    }
    const { root, readable, stripped } = locate(events, file);
    if (!readable) return undefined;
    // `json` lets a duplicate key through: `locate` has reported it, and the rest is still worth checking.
    const [value = null, ...others] = constructFromEvents(stripped, {
      source: file.text,
      schema,
      json: true,
      maxTotalMergeKeys: 100_000,
    });
    if (others.some((document) => document !== null)) {
      file.report(
        file.text.lastIndexOf('\n---') + 1,
        'yaml_syntax',
        'a file holds one YAML document; move what follows "---" to its own file',
      );
    }
    const fault = jsonFault(value, LIMITS.yamlExpandedBytes);
    if (!fault) return new Site(file, root, parseJson(JSON.stringify(value)), '');
    file.report(0, 'limit_exceeded', `this file, with its aliases filled in, ${fault}`);
  } catch (error) {
    reportSyntax(file, error);
  }
  return undefined;
}
