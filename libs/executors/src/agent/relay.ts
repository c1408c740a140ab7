import { spawn } from 'node:child_process';
import { connect, createServer } from 'node:net';

// This script runs inside the sandbox, which has a loopback interface of its own. A coding agent can only connect over
// TCP, but the host's `AgentProxy` listens on a Unix socket. The script forwards a loopback port to that socket, and
// then starts the agent. It is mounted as a single file, so it may import only Node's built-in modules.

const [socketPath = '', port = '', command = '', ...args] = process.argv.slice(2);

createServer((agentConnection) => {
  const hostConnection = connect(socketPath).on('error', () => agentConnection.destroy());
  agentConnection
    .on('error', () => hostConnection.destroy())
    .pipe(hostConnection)
    .pipe(agentConnection);
}).listen(Number(port), '127.0.0.1', () => {
  // SIGTERM goes to the whole process group. The relay ignores it, and exits when the agent does.
  process.on('SIGTERM', () => undefined);
  spawn(command, args, { stdio: 'inherit' }).on('exit', (code) => process.exit(code ?? 1));
});
