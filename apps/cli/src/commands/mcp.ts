import { once } from 'node:events';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { StdioServerTransport } from '@modelcontextprotocol/sdk/server/stdio.js';
import { ErrorCode, type JSONRPCMessage } from '@modelcontextprotocol/sdk/types.js';
import { messageOf } from '#contracts';
import { type ConnectOptions, withConnection } from '../connection.js';

/** Passes messages between stdio and `/mcp`. */
export function mcp(options: ConnectOptions): Promise<void> {
  return withConnection(options, true, async ({ url, headers }) => {
    const near = new StdioServerTransport();
    const far = new StreamableHTTPClientTransport(new URL(`${url}/mcp`), { requestInit: { headers } });
    const underWay = new Set<Promise<unknown>>();
    const pass = (message: JSONRPCMessage): void => {
      const passing = far
        .send(message)
        .catch(async (error: unknown) => {
          if ('id' in message)
            await near.send({
              jsonrpc: '2.0',
              id: message.id,
              error: { code: ErrorCode.InternalError, message: `${url}: ${messageOf(error)}` },
            });
        })
        .finally(() => underWay.delete(passing));
      underWay.add(passing);
    };
    Object.assign(near, { onmessage: pass });
    Object.assign(far, { onmessage: (message: JSONRPCMessage) => void near.send(message) });
    await Promise.all([far.start(), near.start(), once(process.stdin, 'end')]);
    await Promise.all(underWay);
    await far.close();
  });
}
