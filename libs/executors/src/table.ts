import type { DirectTask } from '#engine';
import type { UnixLocalHarness } from '#sandbox';
import { AgentExecutor } from './blocks/agent.js';
import { type ArtifactShelf, ArtifactsExecutor } from './blocks/artifacts.js';
import { HttpExecutor } from './blocks/http.js';
import type { JavaScriptExecutor } from './blocks/javascript.js';
import { LlmExecutor } from './blocks/llm.js';
import { PythonExecutor } from './blocks/python.js';
import { ShellExecutor } from './blocks/shell.js';
import type { ExecutorTable } from './executor.js';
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
  const direct: ExecutorTable<DirectTask['type']> = {
    javascript,
    python: new PythonExecutor(parts),
    shell: new ShellExecutor(parts),
    http: new HttpExecutor(gateways.outbound),
    value: { run: ({ value }) => Promise.resolve({ output: value }) },
  };
  const toolboxes = new Toolboxes(parts, direct, gateways.mcp);
  return {
    ...direct,
    llm: new LlmExecutor(harness, gateways.models, toolboxes),
    agent: new AgentExecutor(parts, gateways.directory, gateways.models, toolboxes),
    artifacts: new ArtifactsExecutor(parts, artifacts),
  };
}
