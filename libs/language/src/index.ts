export type { Script } from './blocks/code.js';
export { headerNameSchema, methodSchema } from './blocks/http.js';
export { type BlockAction, type WaitCondition, withinJsonLimits } from './blocks/shared/action.js';
export type { BoundTool, WorkflowTool } from './blocks/shared/llm-task.js';
export {
  BLOCK_DEFINITIONS,
  type Block,
  type BlockOf,
  type BlockType,
  type Task,
  type TaskOf,
} from './blocks/table.js';
export { type Compilation, compile } from './compile.js';
export { type Contract, typeName } from './contract.js';
export { type Mock, type Suite, type TestCase, compileSuite } from './compile-suite.js';
export { editorSchemas } from './editor-schemas.js';
export { strayFiles } from './stray-files.js';
export { type Survey, survey } from './survey.js';
export { durationSchema, formatDuration } from './duration.js';
export {
  type FileReader,
  type ListedFile,
  type Unreadable,
  WORKFLOW_DIRECTORY,
  pathFault,
  workflowIdFault,
  workflowIdOf,
  workflowIdsIn,
  workflowPaths,
  testPaths,
} from './files.js';
export { Glob } from './glob.js';
export { graphView } from './graph-view.js';
export { overlay } from './overlay.js';
export type * from './plan.js';
export { type Budget } from './policy.js';
export { printDiagnostics, printWarnings } from './print-diagnostics.js';
export { linearPattern } from './pattern.js';
export { readFields, variableSchema } from './source/fields.js';
export { type Findings, Problems } from './source/problems.js';
export type { Site } from './source/site.js';
export { decodeText } from './source/text.js';
export { readYaml } from './source/yaml.js';
export { didYouMean } from './suggest.js';
export type { Condition, Scope, Template, ValueTemplate } from './templates/template.js';
export { Pieces, type Sealed } from './templates/pieces.js';
export { allBlocks, allPlans, toolsOf } from './walk.js';
