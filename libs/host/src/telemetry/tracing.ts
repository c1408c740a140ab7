import type { Store } from '#store';
import type { Traces } from './traces.js';

/** Loads and starts OpenTelemetry only if the standard variables ask for it. */
export async function startTracing(
  environment: NodeJS.ProcessEnv,
  store: Store,
): Promise<Traces | undefined> {
  const {
    OTEL_EXPORTER_OTLP_ENDPOINT,
    OTEL_EXPORTER_OTLP_TRACES_ENDPOINT,
    OTEL_TRACES_EXPORTER,
    OTEL_SDK_DISABLED,
  } = environment;
  const isAsked = OTEL_TRACES_EXPORTER
    ? OTEL_TRACES_EXPORTER.includes('otlp')
    : (OTEL_EXPORTER_OTLP_ENDPOINT ?? OTEL_EXPORTER_OTLP_TRACES_ENDPOINT);
  if (!isAsked || OTEL_SDK_DISABLED?.toLowerCase() === 'true') return undefined;
  // They may have come from an env file.
  Object.assign(
    process.env,
    Object.fromEntries(
      Object.entries(environment).filter(([name, value]) => name.startsWith('OTEL_') && value),
    ),
  );
  const traces = new (await import('./traces.js')).Traces();
  store.on('committed', (change) => traces.record(change));
  return traces;
}
