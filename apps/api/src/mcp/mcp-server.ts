import type { IncomingMessage, ServerResponse } from 'node:http';
import type { CallToolResult } from '@modelcontextprotocol/sdk/types.js';
import * as z from 'zod';
import { PinrunError, jsonObjectSchema } from '#contracts';
import { answerMcp } from '#executors/answer-mcp';
import type { Runtime } from '#host';
import { type Caller, requireScope } from '#orchestrator';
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

async function call(runtime: Runtime, caller: Caller, name: string, args: object): Promise<CallToolResult> {
  try {
    const tool = Object.hasOwn(MCP_TOOLS, name) ? MCP_TOOLS[name] : undefined;
    if (!tool) throw new PinrunError('ROUTE_NOT_FOUND', `There is no tool "${name}".`);
    requireScope(caller.identity, tool.scopes);
    if (tool.effect !== 'reads' && runtime.unavailable) throw runtime.unavailable;
    const result = await tool.run(args, runtime.services, { ...caller, idempotencyKey: undefined });
    return { content: [{ type: 'text', text: JSON.stringify(result) }], structuredContent: { ...result } };
  } catch (error) {
    return { isError: true, content: [{ type: 'text', text: JSON.stringify(errorBody(error, runtime)) }] };
  }
}

/** Answers one MCP request. */
export function serveMcp(
  runtime: Runtime,
  caller: Caller,
  request: IncomingMessage,
  response: ServerResponse,
  body: unknown,
): Promise<void> {
  return answerMcp(
    { tools: LISTED, call: (name, args) => call(runtime, caller, name, args) },
    request,
    response,
    body ?? null,
  );
}
