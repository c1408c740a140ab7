import * as z from 'zod';
import {
  type AccessScope,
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
import type { Services } from '#host';
import type { Caller } from '#orchestrator';
import { parseRequest } from '../http/schema-pipe.js';

interface McpTool {
  description: string;
  effect: 'reads' | 'adds' | 'destroys';
  /** Any one of these. */
  scopes: AccessScope[];
  schema: z.ZodType;
  run(args: unknown, services: Services, caller: Caller): Promise<object>;
}

function tool<Shape extends z.ZodRawShape>(
  effect: McpTool['effect'],
  scopes: AccessScope[],
  description: string,
  shape: Shape,
  run: (
    args: z.output<z.ZodObject<Shape, z.core.$strict>>,
    services: Services,
    caller: Caller,
  ) => Promise<object>,
): McpTool {
  const schema = z.strictObject(shape);
  return {
    effect,
    scopes,
    description,
    schema,
    run: (args, services, caller) => run(parseRequest(schema, args, 'arguments'), services, caller),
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

async function waited({ feed }: Services, starting: Promise<Run>, limit: number): Promise<Run> {
  return feed.wait((await starting).id, limit);
}

/** Each calls the service that its route in the API calls. */
export const MCP_TOOLS: Record<string, McpTool> = {
  list_workflows: tool(
    'reads',
    ['read'],
    'List the workflows, with their inputs, diagnostics and warnings.',
    workflowListQuerySchema.shape,
    (query, { workflows }) => workflows.list(query),
  ),
  get_workflow: tool(
    'reads',
    ['read'],
    'Read a workflow: its YAML, its graph, and the commit_sha to save against.',
    { workflow_id, ...refQuerySchema.shape },
    (args, { workflows }) => workflows.get(args.workflow_id, args.ref),
  ),
  validate_workflow: tool(
    'reads',
    ['read', 'simulate', 'push'],
    'Compile a draft, and get its diagnostics and warnings.',
    draftBodySchema.shape,
    (draft, { drafts }) => drafts.validate(draft),
  ),
  simulate_workflow: tool(
    'adds',
    ['simulate'],
    'Run a draft on a new sim branch. Main is not touched.',
    { ...draftBodySchema.shape, inputs, wait },
    async ({ inputs: given, wait: limit, ...draft }, services, caller) => {
      const made = await services.drafts.commit(draft, caller.identity.name);
      return waited(
        services,
        services.starter.manual(
          { workflow_id: draft.workflow_id, inputs: given, branch: made.branch },
          caller,
        ),
        limit,
      );
    },
  ),
  save_workflow: tool(
    'destroys',
    ['push'],
    'Commit a workflow on main. It must compile and pass its tests.',
    { workflow_id, ...saveBodySchema.shape },
    ({ workflow_id: id, ...body }, { editor }, caller) => editor.save(id, body, caller.identity.name),
  ),
  delete_workflow: tool(
    'destroys',
    ['push'],
    'Delete a workflow and its tests, as a commit on main.',
    { workflow_id, ...deleteBodySchema.shape },
    ({ workflow_id: id, ...body }, { editor }, caller) => editor.delete(id, body, caller.identity.name),
  ),
  start_run: tool(
    'adds',
    ['run'],
    'Run an enabled workflow as it is on main.',
    { workflow_id, inputs, wait },
    (args, services, caller) =>
      waited(services, services.starter.direct(args.workflow_id, args.inputs, caller, 'mcp'), args.wait),
  ),
  get_run: tool(
    'reads',
    ['read'],
    'Get a run, with its first nodes.',
    { run_id, wait: seconds.default(0) },
    async (args, { feed, reader }) => ({
      ...(await feed.wait(args.run_id, args.wait)),
      nodes: (await reader.nodes(args.run_id, { limit: LIMITS.pageSize })).items,
    }),
  ),
  list_runs: tool(
    'reads',
    ['read'],
    'List runs, the newest first.',
    runListQuerySchema.shape,
    (query, { reader }) => reader.list(query),
  ),
  cancel_run: tool(
    'destroys',
    ['run', 'simulate'],
    'Cancel a run and all below it.',
    { run_id, force: z.boolean().default(false) },
    (args, { control }, caller) => control.cancel(args.run_id, args.force, caller.identity),
  ),
  resume_run: tool(
    'adds',
    ['run', 'simulate'],
    'Start a run that reuses what is unchanged of a finished one.',
    { run_id, branch, from: z.string().optional(), wait },
    (args, services, caller) =>
      waited(services, services.starter.resume(args.run_id, args, caller), args.wait),
  ),
  rerun_run: tool(
    'adds',
    ['run', 'simulate'],
    'Run the same inputs again from the start.',
    { run_id, branch, wait },
    (args, services, caller) =>
      waited(services, services.starter.rerun(args.run_id, args.branch, caller), args.wait),
  ),
  delete_run: tool(
    'destroys',
    ['admin'],
    'Cancel a run, then delete it with its children.',
    { run_id },
    (args, { control }, caller) => control.delete(args.run_id, caller.identity),
  ),
  list_approvals: tool(
    'reads',
    ['read', 'approve'],
    'List the open approvals.',
    pageQuerySchema.shape,
    (page, { reader }) => reader.approvals(page),
  ),
  answer_approval: tool(
    'destroys',
    ['approve'],
    'Approve or reject. The first answer stands.',
    { run_id, node_id: z.string(), ...answerBodySchema.shape },
    (args, { control }, caller) => control.answer(args.run_id, args.node_id, args, caller.identity),
  ),
};
