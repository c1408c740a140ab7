import type { Store } from '#store';
import type { TraceExporter } from './trace-exporter.js';

/** Loads and starts OpenTelemetry only if the standard `OTEL_*` variables ask for it. */
export async function startTracing(
  environment: NodeJS.ProcessEnv,
  store: Store,
): Promise<TraceExporter | undefined> {
  const {
    OTEL_EXPORTER_OTLP_ENDPOINT,
    OTEL_EXPORTER_OTLP_TRACES_ENDPOINT,
    OTEL_TRACES_EXPORTER,
    OTEL_SDK_DISABLED,
  } = environment;
  const isRequested = OTEL_TRACES_EXPORTER
    ? OTEL_TRACES_EXPORTER.includes('otlp')
    : (OTEL_EXPORTER_OTLP_ENDPOINT ?? OTEL_EXPORTER_OTLP_TRACES_ENDPOINT);
  if (!isRequested || OTEL_SDK_DISABLED?.toLowerCase() === 'true') return undefined;
  // OpenTelemetry reads `process.env`, which lacks the variables that came from an env file.
  Object.assign(
    process.env,
    Object.fromEntries(
      Object.entries(environment).filter(([name, value]) => name.startsWith('OTEL_') && value),
    ),
  );
  const { TraceExporter } = await import('./trace-exporter.js');
  const exporter = new TraceExporter();
  store.on('committed', (change) => exporter.record(change));
  return exporter;
}
