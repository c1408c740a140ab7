import * as z from 'zod';
import { type Json, jsonObjectSchema, jsonSchema } from '#contracts';
import { Pieces, headerNameSchema, methodSchema } from '#language';
import { type Workspace, describeFault } from '#sandbox';
import type { Attempt } from '../executor.js';
import type { Mask } from '../secrets/mask.js';
import { type RunTask, type Tool, ToolFault } from './tool.js';

const MOST_LISTED = 2000;

function builtIn<Shape extends z.ZodRawShape>(
  name: string,
  description: string,
  shape: Shape,
  run: (args: z.output<z.ZodObject<Shape, z.core.$strict>>, attempt: Attempt) => Promise<Json>,
): Tool {
  const schema = z.strictObject(shape);
  const { $schema: _dialect, ...parameters } = jsonObjectSchema.parse(
    z.toJSONSchema(schema, { io: 'input' }),
  );
  return {
    name,
    description,
    parameters,
    run(args, attempt) {
      const parsed = schema.safeParse(args);
      if (!parsed.success) throw new ToolFault(z.prettifyError(parsed.error));
      return run(parsed.data, attempt);
    },
  };
}

function onPath<Result>(path: string, work: Promise<Result>): Promise<Result> {
  return work.catch((error: unknown) => Promise.reject(new ToolFault(describeFault(path, error))));
}

async function listFiles(workspace: Workspace, start: string): Promise<string> {
  const paths: string[] = [];
  await workspace.walk(start, ({ path, stats }) => {
    if (!stats.isDirectory()) paths.push(path);
    return paths.length <= MOST_LISTED && path !== '.git';
  });
  return (
    [
      ...paths.slice(0, MOST_LISTED),
      ...(paths.length > MOST_LISTED ? ['[there are more; list a directory]'] : []),
    ].join('\n') || '[no files]'
  );
}

export function fileTools(workspace: Workspace, mask: Mask): Tool[] {
  const path = z.string().describe("From the workspace's root.");
  return [
    builtIn('read_file', 'Read a text file of the workspace.', { path }, async (args) =>
      mask.text((await onPath(args.path, workspace.read(args.path))).toString()),
    ),
    builtIn(
      'write_file',
      'Write a text file in the workspace, in place of any that is there.',
      { path, content: z.string() },
      async (args, attempt) => {
        await workspace.use(attempt, () => onPath(args.path, workspace.write(args.path, args.content)));
        return `Wrote ${args.path}.`;
      },
    ),
    builtIn(
      'list_files',
      'List the files of the workspace, or of one directory in it.',
      { path: path.default('.') },
      async (args) => mask.text(await onPath(args.path, listFiles(workspace, args.path))),
    ),
  ];
}

function chosen(text: string): Pieces {
  return new Pieces([{ kind: 'value', text }]);
}

export function httpTool(runTask: RunTask, allowlist: readonly string[]): Tool {
  const shape = {
    url: z.string(),
    method: methodSchema.default('GET'),
    headers: z.record(headerNameSchema, z.string()).default({}),
    body: jsonSchema.optional(),
  };
  return builtIn(
    'http_request',
    `Make an HTTP request. The hosts allowed are: ${allowlist.join(', ') || 'none'}.`,
    shape,
    async ({ url, method, headers, body }, attempt) => {
      const named = Object.entries(headers).map(([name, value]): [string, Pieces] => [name, chosen(value)]);
      return (
        await runTask({ type: 'http', method, url: chosen(url), headers: named, query: {}, body }, attempt)
      ).output;
    },
  );
}
