import { type BlockResult, Failure, type Json, asText, uuidFromName } from '#contracts';
import type { TaskOf } from '#language';
import { parseRetryAfterMs } from '#models';
import type { Attempt, Executor } from '../executor.js';
import { toJsonWithSecretNames } from '../moderation.js';
import type { OutboundGateway } from '../outbound/outbound-gateway.js';

const MAX_BODY_EXCERPT_LENGTH = 500;

/**
 * Executes `http` blocks and the `http_request` tool. It sends the request through the `OutboundGateway`, and returns
 * the response body. Any status outside 2xx is a failure, which is permanent unless the status is 429 or 5xx.
 */
export class HttpExecutor implements Executor<'http'> {
  constructor(private readonly gateway: OutboundGateway) {}

  inputToModerate({ url, query, headers, body }: TaskOf<'http'>): Json {
    return toJsonWithSecretNames([url, query, headers, body]);
  }

  async run(task: TaskOf<'http'>, { run, idempotencyScope, signal }: Attempt): Promise<BlockResult> {
    const { status, body, retryAfter } = await this.gateway.send(task, {
      run,
      signal,
      idempotencyKey: uuidFromName(idempotencyScope),
    });
    if (status >= 200 && status < 300) return { output: body };
    const excerpt = asText(body).slice(0, MAX_BODY_EXCERPT_LENGTH);
    throw new Failure(
      status === 429 ? 'rate_limit' : 'http_error',
      `the server answered ${status}${excerpt && `: ${excerpt}`}`,
      {
        output: body,
        permanent: status < 500 && status !== 429,
        retryAfterMs: parseRetryAfterMs({ 'retry-after': retryAfter }, Date.now()),
      },
    );
  }
}
