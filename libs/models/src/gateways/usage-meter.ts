import { type Spend, roundUsd } from '#contracts';
import type { TokenCount } from '../completion/completion.js';
import type { CallRecord } from './call-hooks.js';
import { type CostFunction, isFree } from './prices.js';

const CHARACTERS_PER_TOKEN = 4;

/** Counts what one request to a model uses and costs, from what its client reports. */
export class UsageMeter {
  /** Set if the provider has accepted the request. */
  isAccepted = false;
  /** Set if we have ended the request after it was sent. */
  isAborted = false;
  answerLength = 0;
  usage: TokenCount | undefined;

  /** `costOf` is undefined if the model has no price. */
  constructor(
    private readonly costOf: CostFunction | undefined,
    private readonly promptLength: () => number,
  ) {}

  get mayBeBilled(): boolean {
    return this.isAccepted || this.isAborted;
  }

  get isFree(): boolean {
    return this.costOf !== undefined && isFree(this.costOf);
  }

  /** Estimates the request from its prompt's length, if its answer has so many tokens. */
  estimate(output: number): Spend {
    const input = Math.ceil(this.promptLength() / CHARACTERS_PER_TOKEN);
    return {
      tokens: input + output,
      usd: this.costOf?.({ input, output, cacheRead: 0, cacheWrite: 0 }) ?? 0,
    };
  }

  /** The fields of the request's `model.called` event. The cost is null if it is unknown. */
  toRecord(): Pick<CallRecord, 'tokens' | 'estimate' | 'cached_tokens' | 'cost_usd'> {
    const { usage } = this;
    const { input = 0, output = 0, cacheRead = 0 } = usage ?? {};
    const counts = {
      tokens: { prompt: input, completion: output, total: input + output },
      cached_tokens: cacheRead,
    };
    if (usage) return { ...counts, cost_usd: this.costOf ? roundUsd(this.costOf(usage)) : null };
    if (!this.mayBeBilled) return { ...counts, cost_usd: 0 };
    const cost_usd = this.isFree ? 0 : null;
    // A model that stayed silent may never have begun. An estimate could then use up the budget that its fallback needs.
    if (this.isAborted && this.answerLength === 0) return { ...counts, cost_usd };
    const { tokens, usd } = this.estimate(Math.ceil(this.answerLength / CHARACTERS_PER_TOKEN));
    return { ...counts, estimate: { tokens, cost_usd: usd }, cost_usd };
  }
}
