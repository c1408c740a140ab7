import type { IncomingMessage, ServerResponse } from 'node:http';
import { parseJson } from '#contracts';
import type { ToolDescription } from '#models';
import { answerMcp } from '../tools/answer-mcp.js';

/** Answers one MCP request for a block's tools. */
export function serveTools(
  request: IncomingMessage,
  response: ServerResponse,
  body: string,
  tools: ToolDescription[],
  call: (name: string, args: string) => Promise<string>,
): Promise<void> {
  return answerMcp(
    {
      tools: tools.map(({ name, description, parameters }) => ({
        name,
        description,
        inputSchema: { ...parameters, type: 'object' },
      })),
      call: async (name, args) => ({
        content: [{ type: 'text', text: await call(name, JSON.stringify(args)) }],
      }),
    },
    request,
    response,
    parseJson(body),
  );
}
