import type { IncomingMessage, ServerResponse } from 'node:http';
import { McpServer } from '@modelcontextprotocol/sdk/server/mcp.js';
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import {
  CallToolRequestSchema,
  type CallToolResult,
  ListToolsRequestSchema,
} from '@modelcontextprotocol/sdk/types.js';
import { z } from 'zod';
import { PinrunError, VERSION, jsonObjectSchema } from '#contracts';
import { type Caller, type Runtime, requireScope } from '#runtime';
import { errorBody } from '../http/errors.js';
import { MCP_TOOLS } from './mcp-tools.js';

const LISTED = Object.entries(MCP_TOOLS).map(([name, { description, schema, effect }]) => ({
  name,
  description,
  inputSchema: {
    ...jsonObjectSchema.parse(z.toJSONSchema(schema, { io: 'input' })),
    type: 'object' as const,
  },
  annotations: { readOnlyHint: effect === 'reads', destructiveHint: effect === 'destroys' },
}));

async function call(runtime: Runtime, caller: Caller, name: string, args: unknown): Promise<CallToolResult> {
  try {
    const tool = Object.hasOwn(MCP_TOOLS, name) ? MCP_TOOLS[name] : undefined;
    if (!tool) throw new PinrunError('ROUTE_NOT_FOUND', `There is no tool "${name}".`);
    requireScope(caller.identity, tool.scopes);
    if (tool.effect !== 'reads' && runtime.unavailable) throw runtime.unavailable;
    const result = await tool.run(args ?? {}, runtime.services, { ...caller, idempotencyKey: undefined });
    return { content: [{ type: 'text', text: JSON.stringify(result) }], structuredContent: { ...result } };
  } catch (error) {
    return { isError: true, content: [{ type: 'text', text: JSON.stringify(errorBody(error, runtime)) }] };
  }
}

/** Answers one MCP request. */
export async function serveMcp(
  runtime: Runtime,
  caller: Caller,
  request: IncomingMessage,
  response: ServerResponse,
  body: unknown,
): Promise<void> {
  const { server } = new McpServer({ name: 'pinrun', version: VERSION }, { capabilities: { tools: {} } });
  server.setRequestHandler(ListToolsRequestSchema, () => ({ tools: LISTED }));
  server.setRequestHandler(CallToolRequestSchema, ({ params }) =>
    call(runtime, caller, params.name, params.arguments),
  );
  const transport = new StreamableHTTPServerTransport({
    sessionIdGenerator: undefined,
    enableJsonResponse: true,
  });
  await server.connect(transport);
  await transport.handleRequest(request, response, body ?? null);
}
