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

// The worker's entry point. A worker has no credentials and no network. It can only ask the host to call a model
// or a tool, under the grant that came with the attempt.

const config: IpcConfig = JSON.parse(
  Buffer.from(process.env['PINRUN_IPC_CONFIG_B64'] ?? '', 'base64').toString(),
);
const socket = connect(config.socket);
const decoder = new FrameDecoder(Infinity);
/** Call id -> callback, which receives the host's answer, or undefined if the host refused the call. */
const pendingCalls = new Map<number, (answer: ModelAnswer | undefined) => void>();
let lastCallId = 0;

/** The host answered a call with a `refusal` message: the grant did not allow the call, or the call failed. */
class HostCallRefusedError extends Error {}

function send(message: WorkerMessage): void {
  socket.write(encodeFrame(message));
}

function callHost(message: Extract<WorkerMessage, { call: number }>): Promise<ModelAnswer> {
  return new Promise((resolve, reject) => {
    pendingCalls.set(message.call, (answer) =>
      answer ? resolve(answer) : reject(new HostCallRefusedError()),
    );
    send(message);
  });
}

async function runAttempt({ grant, request }: Extract<HostMessage, { type: 'attempt' }>): Promise<void> {
  try {
    const result = await runBlock(request, {
      callModel: (modelRequest) =>
        callHost({ type: 'model', grant, call: ++lastCallId, request: modelRequest }),
      callTool: (index) => callHost({ type: 'tool', grant, call: ++lastCallId, index }),
    });
    send({ type: 'result', grant, result });
  } catch (error) {
    // When the host refuses a call, it has already ended the attempt. Any other error is a bug, and ends this worker.
    if (!(error instanceof HostCallRefusedError)) throw error;
  }
}

socket.on('data', (chunk: Buffer) => {
  for (const line of decoder.push(chunk)) {
    const message: HostMessage = JSON.parse(line);
    if (message.type === 'attempt') {
      void runAttempt(message);
    } else {
      pendingCalls.get(message.call)?.(message.type === 'answer' ? message.answer : undefined);
      pendingCalls.delete(message.call);
    }
  }
});

// The worker exits with the host: even if the host is killed, the kernel closes the host's end of the socket.
socket.on('close', () => process.exit(0)).on('error', () => process.exit(1));

send({ type: 'hello', token: config.token });
setInterval(() => send({ type: 'heartbeat' }), config.heartbeat_ms);
