import { z } from 'zod';
import {
  LIMITS,
  type Run,
  answerBodySchema,
  deleteBodySchema,
  draftBodySchema,
  jsonObjectSchema,
  pageQuerySchema,
  refQuerySchema,
  runListQuerySchema,
  saveBodySchema,
  workflowListQuerySchema,
} from '#contracts';
import type { Caller, Runtime } from '#runtime';
import { parseRequest } from '../http/schema-pipe.js';

interface McpTool {
  description: string;
  effect: 'reads' | 'adds' | 'destroys';
  schema: z.ZodType;
  run(args: unknown, runtime: Runtime, caller: Caller): Promise<object>;
}

function tool<Shape extends z.ZodRawShape>(
  effect: McpTool['effect'],
  description: string,
  shape: Shape,
  run: (
    args: z.output<z.ZodObject<Shape, z.core.$strict>>,
    runtime: Runtime,
    caller: Caller,
  ) => Promise<object>,
): McpTool {
  const schema = z.strictObject(shape);
  return {
    effect,
    description,
    schema,
    run: (args, runtime, caller) => run(parseRequest(schema, args, 'arguments'), runtime, caller),
  };
}

const workflow_id = z.string().min(1).max(255);
const run_id = z.string().min(1).max(255);
const branch = z
  .string()
  .max(255)
  .optional()
  .describe('`main` or a `sim/*` branch. Default: the commit of the old run.');
const inputs = jsonObjectSchema.default({});
const seconds = z
  .number()
  .min(0)
  .max(LIMITS.waitSeconds)
  .describe('Seconds to wait for the run to finish, or to pause for an answer.');
// Under the minute after which clients give up.
const wait = seconds.default(30);

async function waited({ feed }: Runtime, starting: Promise<Run>, limit: number): Promise<Run> {
  return feed.wait((await starting).id, limit);
}

/** Each calls the service that its route in the API calls. */
export const MCP_TOOLS: Record<string, McpTool> = {
  list_workflows: tool(
    'reads',
    'List the workflows, with their inputs and diagnostics.',
    workflowListQuerySchema.shape,
    (query, { workflows }) => workflows.list(query),
  ),
  get_workflow: tool(
    'reads',
    'Read a workflow: its YAML, its graph, and the commit_sha to save against.',
    { workflow_id, ...refQuerySchema.shape },
    (args, { workflows }) => workflows.get(args.workflow_id, args.ref),
  ),
  validate_workflow: tool(
    'reads',
    'Compile a draft, and get its diagnostics.',
    draftBodySchema.shape,
    (draft, { drafts }) => drafts.validate(draft),
  ),
  simulate_workflow: tool(
    'adds',
    'Run a draft on a new sim branch. Main is not touched.',
    { ...draftBodySchema.shape, inputs, wait },
    async ({ inputs: given, wait: limit, ...draft }, runtime, caller) => {
      const made = await runtime.drafts.commit(draft);
      return waited(
        runtime,
        runtime.starter.manual(
          { workflow_id: draft.workflow_id, inputs: given, branch: made.branch },
          caller,
        ),
        limit,
      );
    },
  ),
  save_workflow: tool(
    'destroys',
    'Commit a workflow on main. It must compile and pass its tests.',
    { workflow_id, ...saveBodySchema.shape },
    ({ workflow_id: id, ...body }, { editor }, caller) => editor.save(id, body, caller.name),
  ),
  delete_workflow: tool(
    'destroys',
    'Delete a workflow and its tests, as a commit on main.',
    { workflow_id, ...deleteBodySchema.shape },
    ({ workflow_id: id, ...body }, { editor }, caller) => editor.delete(id, body, caller.name),
  ),
  start_run: tool(
    'adds',
    'Run an enabled workflow as it is on main.',
    { workflow_id, inputs, wait },
    (args, runtime, caller) =>
      waited(runtime, runtime.starter.direct(args.workflow_id, args.inputs, caller, 'mcp'), args.wait),
  ),
  get_run: tool(
    'reads',
    'Get a run, with its first nodes.',
    { run_id, wait: seconds.default(0) },
    async (args, { feed, reader }) => ({
      ...(await feed.wait(args.run_id, args.wait)),
      nodes: (await reader.nodes(args.run_id, { limit: LIMITS.pageSize })).items,
    }),
  ),
  list_runs: tool('reads', 'List runs, the newest first.', runListQuerySchema.shape, (query, { reader }) =>
    reader.list(query),
  ),
  cancel_run: tool(
    'destroys',
    'Cancel a run and all below it.',
    { run_id, force: z.boolean().default(false) },
    (args, { control }) => control.cancel(args.run_id, args.force),
  ),
  resume_run: tool(
    'adds',
    'Start a run that reuses what is unchanged of a finished one.',
    { run_id, branch, from: z.string().optional(), wait },
    (args, runtime, caller) => waited(runtime, runtime.starter.resume(args.run_id, args, caller), args.wait),
  ),
  rerun_run: tool(
    'adds',
    'Run the same inputs again from the start.',
    { run_id, branch, wait },
    (args, runtime, caller) =>
      waited(runtime, runtime.starter.rerun(args.run_id, args.branch, caller), args.wait),
  ),
  delete_run: tool(
    'destroys',
    'Cancel a run, then delete it with its children.',
    { run_id },
    (args, { control }) => control.delete(args.run_id),
  ),
  list_approvals: tool('reads', 'List the open approvals.', pageQuerySchema.shape, (page, { reader }) =>
    reader.approvals(page),
  ),
  answer_approval: tool(
    'destroys',
    'Approve or reject. The first answer stands.',
    { run_id, node_id: z.string(), ...answerBodySchema.shape },
    (args, { control }, caller) => control.answer(args.run_id, args.node_id, args, caller.name ?? 'local'),
  ),
};
