import { listAll } from '#client';
import { type WorkflowSummary, isJsonObject } from '#contracts';
import { type ConnectOptions, withConnection } from '../connection.js';
import { oneLine, plural, printJson, printTable } from '../terminal.js';

function formatState({ diagnostics, warnings, enabled }: WorkflowSummary): string {
  if (diagnostics.length > 0) return 'does not compile';
  return `${enabled ? 'enabled' : 'not enabled'}${warnings.length > 0 ? `, ${plural(warnings.length, 'warning')}` : ''}`;
}

/** Lists the names of a workflow's inputs, the optional ones in brackets. */
function formatInputs({ inputs }: WorkflowSummary): string {
  return Object.entries(inputs)
    .map(([name, schema]) =>
      isJsonObject(schema) && ('default' in schema || schema['required'] === false) ? `[${name}]` : name,
    )
    .join(' ');
}

export function workflows(options: ConnectOptions): Promise<void> {
  return withConnection(options, async (connection) => {
    const items = await listAll(connection.api.listWorkflows);
    if (options.json) return printJson({ items, next_cursor: null });
    if (items.length === 0)
      return console.log(
        'No workflows are committed. If workflows/ is in a subfolder, name that with --root.',
      );
    printTable(
      ['WORKFLOW', 'STATE', 'INPUTS', 'TRIGGERS', 'DESCRIPTION'],
      items.map((workflow) => [
        oneLine(workflow.id, 100),
        formatState(workflow),
        oneLine(formatInputs(workflow), 40),
        oneLine(workflow.triggers.map(({ name }) => name).join(' '), 30),
        oneLine(workflow.description ?? (workflow.name === workflow.id ? '' : workflow.name), 60),
      ]),
    );
  });
}
