import { type ChildProcess, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { type Server, type Socket, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import {
  FrameDecoder,
  type HostMessage,
  type IpcConfig,
  type WorkerMessage,
  decodeWorkerMessage,
  encodeFrame,
  messageOf,
} from '#contracts';
import type { Sandbox } from '../isolation/sandbox.js';
import { killGroup } from '../processes/kill.js';

const MAX_MISSED_HEARTBEATS = 5;
const STDERR_TAIL_LENGTH = 500;

export interface WorkerOptions {
  sandbox: Sandbox;
  /** The path of the bundled worker-harness script. */
  bundle: string;
  heartbeatMs: number;
}

export interface WorkerListener {
  onMessage(worker: WorkerProcess, message: Extract<WorkerMessage, { grant: string }>): void;
  /** Called once, when the worker has exited or was killed. `reason` completes the sentence "the worker ...". */
  onLost(worker: WorkerProcess, reason: string): void;
}

/**
 * One worker process of `WorkerPool`, and its IPC socket. If anything goes wrong with either, the worker is killed and
 * the listener is notified once.
 */
export class WorkerProcess {
  alive = true;
  /** Resolves when the worker has sent its `hello` message, or is lost. */
  readonly started: Promise<void>;
  private readonly token = randomBytes(24).toString('base64url');
  // Not in the data directory: a socket's path may be only about 100 bytes long.
  private readonly directory = mkdtempSync(join(tmpdir(), 'pinrun-'));
  private readonly server: Server;
  private readonly child: ChildProcess;
  private readonly heartbeatTimer: NodeJS.Timeout;
  private socket: Socket | undefined;
  /** Messages that wait for the worker to connect. */
  private unsent: HostMessage[] = [];
  private missedHeartbeats = 0;
  private markStarted = (): void => undefined;

  constructor(
    { sandbox, bundle, heartbeatMs }: WorkerOptions,
    private readonly listener: WorkerListener,
  ) {
    this.started = new Promise((resolve) => (this.markStarted = resolve));
    const path = join(this.directory, 'ipc');
    this.server = createServer((socket) => this.acceptConnection(socket))
      .on('error', (error) => this.kill(`had no socket: ${error.message}`))
      .listen({ path, exclusive: true });

    const { command, args, socket } = sandbox.prepareWorker(bundle, path);
    const config: IpcConfig = { socket, token: this.token, heartbeat_ms: heartbeatMs };
    const env = { PINRUN_IPC_CONFIG_B64: Buffer.from(JSON.stringify(config)).toString('base64') };
    let stderrTail = '';
    // Detached, so that a Ctrl-C reaches only the host, which then shuts down gracefully.
    this.child = spawn(command, args, { env, cwd: '/', stdio: ['ignore', 'ignore', 'pipe'], detached: true });
    this.child.stderr?.setEncoding('utf8').on('data', (text: string) => {
      stderrTail = (stderrTail + text).slice(-STDERR_TAIL_LENGTH);
    });
    this.child.on('error', (error) => this.kill(`could not start: ${error.message}`));
    this.child.on('close', (code, signal) =>
      this.kill(`ended with ${signal ?? `code ${code}`} ${stderrTail}`.trim()),
    );

    // Silence is counted in timer ticks, not in elapsed time, so that a host that was blocked does not blame the
    // worker.
    this.heartbeatTimer = setInterval(() => {
      this.missedHeartbeats++;
      if (this.missedHeartbeats > MAX_MISSED_HEARTBEATS) this.kill('fell silent');
    }, heartbeatMs);
  }

  send(message: HostMessage): void {
    if (this.socket) this.socket.write(encodeFrame(message));
    else this.unsent.push(message);
  }

  kill(reason: string): void {
    if (!this.alive) return;
    this.alive = false;
    clearInterval(this.heartbeatTimer);
    killGroup(this.child);
    this.socket?.destroy();
    this.stopListening();
    this.listener.onLost(this, reason);
  }

  private stopListening(): void {
    this.server.close();
    rmSync(this.directory, { recursive: true, force: true });
    this.markStarted();
  }

  private acceptConnection(socket: Socket): void {
    const decoder = new FrameDecoder();
    socket.on('error', () => socket.destroy());
    socket.on('close', () => {
      if (socket === this.socket) this.kill('closed its connection');
    });
    socket.on('data', (chunk: Buffer) => {
      try {
        for (const line of decoder.push(chunk))
          if (this.alive && !socket.destroyed) this.receive(socket, decodeWorkerMessage(line));
      } catch (error) {
        socket.destroy();
        this.kill(
          `sent a message that is not valid (${messageOf(error).replaceAll(/\s+/g, ' ').slice(0, 200)})`,
        );
      }
    });
  }

  private receive(socket: Socket, message: WorkerMessage): void {
    if (socket === this.socket) {
      this.missedHeartbeats = 0;
      if ('grant' in message) this.listener.onMessage(this, message);
    } else if (!this.socket && message.type === 'hello' && message.token === this.token) {
      // The token is valid for one connection, so the socket file is removed now.
      this.socket = socket;
      this.stopListening();
      for (const unsent of this.unsent.splice(0)) this.send(unsent);
    } else {
      socket.destroy();
    }
  }
}
