import { type DoctorCheck, Failure, catchFailure } from '#contracts';
import { type CostFunction, findCostFunction } from '../gateways/prices.js';
import type { Model, ModelResolver } from '../settings/model-resolver.js';
import { type Finding, ModelProbe } from './model-probe.js';

/** Enough for a local server to load a model, and for a model to reason before each answer. */
const TIME_LIMIT_MS = 120_000;

type Result = Omit<DoctorCheck, 'name'>;

function describeProblems(findings: Finding[]): string[] {
  return findings.flatMap(({ feature, problem }) => (problem ? [`${feature}: ${problem}`] : []));
}

/** Checks what budgets need: the provider's token counts, and the model's price. */
function checkMetering({ name }: Model, probe: ModelProbe, costOf: CostFunction | undefined): Finding[] {
  const noUsage = 'it reported no token counts, so budgets go by estimates; have its server report usage';
  const noPrice = `it is unknown, so a budget in dollars cannot be used; add ${name} under "prices" in config.yaml`;
  return [
    { feature: 'usage', problem: probe.usages.length < probe.answerCount ? noUsage : undefined },
    { feature: 'price', problem: costOf ? undefined : noPrice },
  ];
}

async function probeModel(model: Model, timeLimitMs: number): Promise<Result> {
  if (!model.provider) return { status: 'note', text: 'is a fake model, so there is nothing to call' };
  const costOf = await findCostFunction(model);
  const startedAt = performance.now();
  const probe = new ModelProbe(model, timeLimitMs);
  await probe.run();
  const { findings, usages, callCount, answerCount } = probe;
  if (answerCount === 0) {
    const problems = new Set(findings.map(({ problem }) => problem));
    return { status: 'fault', text: ['gave no answer', ...problems].join('\n') };
  }

  const metering = checkMetering(model, probe, costOf);
  const faults = describeProblems(findings);
  const warnings = describeProblems(metering);
  const seconds = ((performance.now() - startedAt) / 1000).toFixed(1);
  const cost =
    costOf && warnings.length === 0
      ? `$${usages.reduce((sum, usage) => sum + costOf(usage), 0).toFixed(5)}`
      : 'an unknown cost';
  const working = [...findings, ...metering].filter(({ problem }) => !problem).map(({ feature }) => feature);
  const statusWithoutFault = warnings.length > 0 ? 'warning' : 'ok';
  return {
    status: faults.length > 0 ? 'fault' : statusWithoutFault,
    text: [
      `took ${seconds} s for ${callCount} ${callCount === 1 ? 'call' : 'calls'}, at ${cost}`,
      `works: ${['reached', ...working].join(', ')}`,
      ...faults,
      ...warnings,
    ].join('\n'),
  };
}

/**
 * Makes real calls to every model of every alias, for `pinrun doctor --probe`. The models are probed at the same time,
 * each of them once. Returns one check for each.
 */
export async function probeAliases(
  resolver: ModelResolver,
  timeLimitMs = TIME_LIMIT_MS,
): Promise<DoctorCheck[]> {
  const faults: Result[] = [];
  const aliasesByModel = new Map<string, string[]>();
  for (const alias of resolver.listAliases()) {
    const names = catchFailure(() => resolver.listModelsOf(alias));
    if (names instanceof Failure) faults.push({ status: 'fault', text: `${alias}: ${names.message}` });
    else
      for (const name of new Set(names))
        aliasesByModel.set(name, [...(aliasesByModel.get(name) ?? []), alias]);
  }

  const results = Array.from(aliasesByModel, async ([name, aliases]): Promise<Result[]> => {
    const title = `${name} (${aliases.join(', ')})`;
    const models = catchFailure(() => resolver.resolve(name));
    if (models instanceof Failure) {
      // An alias skips a model that is not set up, so that is a fault only if the alias has no other.
      const isNeeded = aliases.some(
        (alias) => catchFailure(() => resolver.resolve(alias)) instanceof Failure,
      );
      return [{ status: isNeeded ? 'fault' : 'warning', text: `${title} is not set up\n${models.message}` }];
    }
    const probed = await Promise.all(models.map((model) => probeModel(model, timeLimitMs)));
    return probed.map(({ status, text }) => ({ status, text: `${title} ${text}` }));
  });
  return [...faults, ...(await Promise.all(results)).flat()].map((result) => ({ name: 'Probe', ...result }));
}
