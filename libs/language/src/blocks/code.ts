import { parse } from 'acorn';
import * as z from 'zod';
import { type JsonObject, messageOf } from '#contracts';
import type { Reporter } from '../source/problems.js';
import { warnOfLiteralTemplate } from '../warnings/literal-template.js';
import { type BlockDefinition, defineBlock } from './shared/definition.js';
import { requireEither } from './shared/keys.js';

export interface Script {
  text: string;
  /** The file that holds the script, and the line on which it starts, so that an error can name its line. */
  file: string;
  firstLine: number;
}

interface CodeSpec {
  type: 'code';
  language: 'javascript' | 'python';
  script: Script;
}

type CodeTask =
  | { type: 'javascript'; script: Script; input: JsonObject }
  | { type: 'python'; script: Script; input: JsonObject };

function checkJavaScript(text: string, report: Reporter): void {
  const hint = /\{\{\s*(inputs|blocks|with|upstream|loop)\b/.test(text)
    ? '; code is no template, so pass values in "with"'
    : '';
  try {
    let hasDefault = false;
    for (const statement of parse(text, { ecmaVersion: 'latest', sourceType: 'module' }).body) {
      if ('source' in statement && statement.source)
        report(statement.start, 'code_syntax', 'a code block cannot import modules');
      hasDefault ||= statement.type === 'ExportDefaultDeclaration';
      if (statement.type !== 'ExportNamedDeclaration') continue;
      hasDefault ||= statement.specifiers.some(
        ({ exported }) => exported.type === 'Identifier' && exported.name === 'default',
      );
    }
    if (!hasDefault)
      report(0, 'code_syntax', 'the code must export a function: export default (input) => ...');
  } catch (error) {
    const offset = error instanceof SyntaxError && 'pos' in error ? Number(error.pos) : 0;
    report(
      offset,
      'code_syntax',
      `this is not valid JavaScript: ${messageOf(error).replace(/ \(\d+:\d+\)$/, '')}${hint}`,
    );
  }
}

function checkPython(text: string, report: Reporter): void {
  if (!/\bmain\b/.test(text)) report(0, 'code_syntax', 'the code must define a function: def main(input)');
}

/** Calls a JavaScript or Python function with the block's `with`. */
export const code: BlockDefinition<CodeSpec, CodeTask> = defineBlock({
  mayBeTool: true,
  mayBeUndo: true,
  controlsFlow: false,
  // JavaScript runs in an engine without any I/O. Python runs as a process in the workspace.
  traits: ({ language }) => ({
    hasSideEffects: language === 'python',
    callsOut: false,
    waitsFor: false,
    isContainer: false,
    usesWorkspace: language === 'python',
  }),
  defaults: { timeoutMs: 30_000 },
  keys: z.strictObject({
    code: z.string().optional(),
    code_file: z.string().optional(),
    language: z.enum(['javascript', 'python']).optional(),
  }),
  async compile(fields, { site, workflow, base }) {
    const key = requireEither(site, 'code', 'code_file');
    const file = key?.key === 'code_file' ? await workflow.file(key) : undefined;
    const text = file?.text ?? fields.code;
    if (!key || text === undefined) return undefined;
    const { language = 'javascript' } = fields;
    const report = file?.report ?? key.reportInside;
    warnOfLiteralTemplate(
      text,
      report,
      'code is no template, so pass the value in "with" and read it from the function\'s input',
      base.with.names,
    );
    if (language === 'python') checkPython(text, report);
    else if (site.get('language').value === fields.language) checkJavaScript(text, report);
    return {
      type: 'code',
      language,
      script: { text, file: (file ?? site.file).path, firstLine: file ? 1 : key.position().line },
    };
  },
  prepare: ({ language, script }, { input }) => ({
    kind: 'task',
    task: { type: language, script, input },
    // Moving a script within its file does not change what it does.
    fingerprint: [script.text, input],
  }),
});
