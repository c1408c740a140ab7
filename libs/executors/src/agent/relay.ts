import { spawn } from 'node:child_process';
import { connect, createServer } from 'node:net';

// Runs inside the sandbox, whose loopback is its own. A coding agent speaks TCP, and the way to the host is a Unix
// socket: this joins the two, and then starts the agent. It is mounted alone, so it may import only Node's modules.

const [socket = '', port = '', command = '', ...args] = process.argv.slice(2);

createServer((near) => {
  const far = connect(socket).on('error', () => near.destroy());
  near
    .on('error', () => far.destroy())
    .pipe(far)
    .pipe(near);
}).listen(Number(port), '127.0.0.1', () => {
  process.on('SIGTERM', () => undefined);
  spawn(command, args, { stdio: 'inherit' }).on('exit', (code) => process.exit(code ?? 1));
});
