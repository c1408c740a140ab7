import { once } from 'node:events';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { StdioServerTransport } from '@modelcontextprotocol/sdk/server/stdio.js';
import { ErrorCode, type JSONRPCMessage } from '@modelcontextprotocol/sdk/types.js';
import { messageOf } from '#contracts';
import { type ConnectOptions, withExecutingConnection } from '../connection.js';

/** Forwards MCP messages between stdio and the server's `/mcp`. */
export function mcp(options: ConnectOptions): Promise<void> {
  return withExecutingConnection(options, async ({ url, headers }) => {
    const stdio = new StdioServerTransport();
    const http = new StreamableHTTPClientTransport(new URL(`${url}/mcp`), { requestInit: { headers } });
    const inFlight = new Set<Promise<unknown>>();
    const forward = (message: JSONRPCMessage): void => {
      const forwarding = http
        .send(message)
        .catch(async (error: unknown) => {
          if ('id' in message)
            await stdio.send({
              jsonrpc: '2.0',
              id: message.id,
              error: { code: ErrorCode.InternalError, message: `${url}: ${messageOf(error)}` },
            });
        })
        .finally(() => inFlight.delete(forwarding));
      inFlight.add(forwarding);
    };
    Object.assign(stdio, { onmessage: forward });
    Object.assign(http, { onmessage: (message: JSONRPCMessage) => void stdio.send(message) });
    await Promise.all([http.start(), stdio.start(), once(process.stdin, 'end')]);
    await Promise.all(inFlight);
    await http.close();
  });
}
