import type { UnixLocalHarness } from '#sandbox';
import { AgentExecutor } from './blocks/agent.js';
import { type ArtifactShelf, ArtifactsExecutor } from './blocks/artifacts.js';
import { HttpExecutor } from './blocks/http.js';
import type { JavaScriptExecutor } from './blocks/javascript.js';
import { LlmExecutor } from './blocks/llm.js';
import { PythonExecutor } from './blocks/python.js';
import { ShellExecutor } from './blocks/shell.js';
import { valueExecutor } from './blocks/value.js';
import { type ExecutorTable, executorFor } from './executor.js';
import type { Gateways } from './gateways.js';
import type { ProgramParts } from './programs/run-logged.js';
import { Toolboxes } from './tools/toolbox.js';

export interface TableParts extends Omit<ProgramParts, 'secrets'> {
  gateways: Gateways;
  harness: UnixLocalHarness;
  javascript: JavaScriptExecutor;
  artifacts: ArtifactShelf;
}

/** One executor for each kind of task. */
export function executorTable({
  gateways,
  harness,
  javascript,
  artifacts,
  ...rest
}: TableParts): ExecutorTable {
  const parts = { ...rest, secrets: gateways.secrets };
  const toolboxes: Toolboxes = new Toolboxes(parts, gateways.mcp, (task, attempt) =>
    executorFor(table, task.type).run(task, attempt),
  );
  const table: ExecutorTable = {
    agent: new AgentExecutor(parts, gateways.directory, gateways.models, toolboxes),
    artifacts: new ArtifactsExecutor(parts, artifacts),
    http: new HttpExecutor(gateways.outbound),
    javascript,
    llm: new LlmExecutor(harness, gateways.models, toolboxes),
    python: new PythonExecutor(parts),
    shell: new ShellExecutor(parts),
    value: valueExecutor,
  };
  return table;
}
