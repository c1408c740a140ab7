import { type BlockResult, Failure, type Json, asText, uuidOf } from '#contracts';
import type { TaskOf } from '#language';
import { retryAfterMs } from '#models';
import type { Attempt, Executor } from '../executor.js';
import { withSecretNames } from '../moderated.js';
import type { OutboundGateway } from '../outbound/outbound-gateway.js';

export class HttpExecutor implements Executor<'http'> {
  constructor(private readonly gateway: OutboundGateway) {}

  inputToModerate({ url, query, headers, body }: TaskOf<'http'>): Json {
    return withSecretNames([url, query, headers, body]);
  }

  async run(task: TaskOf<'http'>, { run, identity, signal }: Attempt): Promise<BlockResult> {
    const { status, body, retryAfter } = await this.gateway.send(task, {
      run,
      signal,
      idempotencyKey: uuidOf(identity),
    });
    if (status >= 200 && status < 300) return { output: body };
    const said = asText(body).slice(0, 500);
    throw new Failure(
      status === 429 ? 'rate_limit' : 'http_error',
      `the server answered ${status}${said && `: ${said}`}`,
      {
        output: body,
        lasting: status < 500 && status !== 429,
        retryAfterMs: retryAfterMs({ 'retry-after': retryAfter }, Date.now()),
      },
    );
  }
}
