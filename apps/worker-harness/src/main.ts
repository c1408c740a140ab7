import { connect } from 'node:net';
import {
  FrameDecoder,
  type HostMessage,
  type IpcConfig,
  type ModelAnswer,
  type WorkerMessage,
  encodeFrame,
} from '#contracts';
import { runBlock } from './run-block.js';

// The worker holds no key and has no network. All that it can do is ask the host, under a grant.

const config: IpcConfig = JSON.parse(
  Buffer.from(process.env['PINRUN_IPC_CONFIG_B64'] ?? '', 'base64').toString(),
);
const socket = connect(config.socket);
const decoder = new FrameDecoder(Infinity);
const calls = new Map<number, (answer: ModelAnswer | undefined) => void>();
let lastCall = 0;

class Refused extends Error {}

function send(message: WorkerMessage): void {
  socket.write(encodeFrame(message));
}

function ask(message: Extract<WorkerMessage, { call: number }>): Promise<ModelAnswer> {
  return new Promise((resolve, reject) => {
    calls.set(message.call, (answer) => (answer ? resolve(answer) : reject(new Refused())));
    send(message);
  });
}

async function attempt({ grant, request }: Extract<HostMessage, { type: 'attempt' }>): Promise<void> {
  try {
    const result = await runBlock(request, {
      model: (asked) => ask({ type: 'model', grant, call: ++lastCall, request: asked }),
      tool: (index) => ask({ type: 'tool', grant, call: ++lastCall, index }),
    });
    send({ type: 'result', grant, result });
  } catch (error) {
    // A refusal has already ended the attempt on the host. Anything else is a bug, and ends this worker.
    if (!(error instanceof Refused)) throw error;
  }
}

socket.on('data', (chunk: Buffer) => {
  for (const line of decoder.push(chunk)) {
    const message: HostMessage = JSON.parse(line);
    if (message.type === 'attempt') {
      void attempt(message);
    } else {
      calls.get(message.call)?.(message.type === 'answer' ? message.answer : undefined);
      calls.delete(message.call);
    }
  }
});

// However the host ends, the kernel closes its end of the socket.
socket.on('close', () => process.exit(0)).on('error', () => process.exit(1));

send({ type: 'hello', token: config.token });
setInterval(() => send({ type: 'heartbeat' }), config.heartbeat_ms);
