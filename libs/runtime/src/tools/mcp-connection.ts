import { spawn } from 'node:child_process';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { StdioServerTransport } from '@modelcontextprotocol/sdk/server/stdio.js';
import type { Transport } from '@modelcontextprotocol/sdk/shared/transport.js';
import { VERSION, messageOf } from '#contracts';
import { tethered } from '../sandbox/tether.js';

export type McpAddress =
  { url: string; key: string | undefined } | { argv: string[]; env: Record<string, string | undefined> };

/** The SDK's stdio client starts a process that could outlive the host, so its plain transport is used over ours. */
function startProgram(
  argv: string[],
  env: Record<string, string | undefined>,
  onWords: (text: string) => void,
): Transport {
  const [command = '', ...args] = tethered(argv);
  const child = spawn(command, args, { env, detached: true, stdio: ['pipe', 'pipe', 'pipe', 'pipe'] });
  const transport = new StdioServerTransport(child.stdout, child.stdin);
  const closeStreams = transport.close.bind(transport);
  const untether = (): unknown => child.stdio[3]?.destroy();
  transport.close = () => (untether(), closeStreams());
  child.stderr.setEncoding('utf8').on('data', onWords);
  for (const stream of [child.stdin, child.stdio[3]]) stream?.on('error', untether);
  child
    .on('exit', untether)
    .on('error', untether)
    .on('close', () => void transport.close());
  return transport;
}

export async function connect(address: McpAddress): Promise<Client> {
  let lastWords = '';
  const client = new Client({ name: 'pinrun', version: VERSION });
  const transport =
    'url' in address
      ? new StreamableHTTPClientTransport(new URL(address.url), {
          requestInit: {
            headers: address.key ? { authorization: `Bearer ${address.key}` } : {},
            redirect: 'error',
          },
        })
      : startProgram(address.argv, address.env, (text) => (lastWords = (lastWords + text).slice(-100_000)));
  try {
    await client.connect(transport);
    return client;
  } catch (cause) {
    await client.close();
    throw new Error([messageOf(cause), lastWords.trim().split('\n').at(-1)].filter(Boolean).join('; '), {
      cause,
    });
  }
}
