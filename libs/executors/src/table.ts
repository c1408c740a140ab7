import type { UnixLocalHarness } from '#sandbox';
import { AgentExecutor } from './blocks/agent.js';
import { type ArtifactStorage, ArtifactsExecutor } from './blocks/artifacts.js';
import { HttpExecutor } from './blocks/http.js';
import type { JavaScriptExecutor } from './blocks/javascript.js';
import { LlmExecutor } from './blocks/llm.js';
import { PythonExecutor } from './blocks/python.js';
import { ShellExecutor } from './blocks/shell.js';
import { valueExecutor } from './blocks/value.js';
import { type ExecutorTable, runAsTool } from './executor.js';
import type { Gateways } from './gateways.js';
import type { ProgramDependencies } from './programs/run-with-logging.js';
import { ToolboxFactory } from './tools/toolbox-factory.js';

export interface ExecutorDependencies extends Omit<ProgramDependencies, 'secrets'> {
  gateways: Gateways;
  harness: UnixLocalHarness;
  javascript: JavaScriptExecutor;
  artifacts: ArtifactStorage;
}

/** Creates one executor for each type of task. */
export function createExecutorTable({
  gateways,
  harness,
  javascript,
  artifacts,
  ...rest
}: ExecutorDependencies): ExecutorTable {
  const programDependencies = { ...rest, secrets: gateways.secrets };
  // A tool can be a block itself, so tool calls go back through this table.
  const toolboxFactory: ToolboxFactory = new ToolboxFactory(
    programDependencies,
    gateways.mcp,
    (task, attempt) => runAsTool(table, task, attempt),
  );
  const table: ExecutorTable = {
    agent: new AgentExecutor(programDependencies, gateways.modelResolver, gateways.models, toolboxFactory),
    artifacts: new ArtifactsExecutor(programDependencies, artifacts),
    http: new HttpExecutor(gateways.outbound),
    javascript,
    llm: new LlmExecutor(harness, gateways.models, toolboxFactory),
    python: new PythonExecutor(programDependencies),
    shell: new ShellExecutor(programDependencies),
    value: valueExecutor,
  };
  return table;
}
