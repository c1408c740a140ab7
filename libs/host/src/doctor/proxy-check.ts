import { Failure } from '#contracts';
import type { ExecutionConfig } from '#executors';
import { ProxyServer, listProxies, readProxyVariable } from '#models';
import type { Checklist } from './checklist.js';

function describeProxy({ setting, url, credentials }: ProxyServer): string {
  return `${setting}: ${url.origin}${credentials ? ', with credentials' : ''}`;
}

/** Records which proxies are set, without their passwords. It does not connect to them. */
export function checkProxies(
  checklist: Checklist,
  environment: NodeJS.ProcessEnv,
  { providers }: ExecutionConfig,
): void {
  const fromVariables = listProxies(environment);
  const validFromVariables = fromVariables.filter((proxy) => proxy instanceof ProxyServer);
  const noProxy = validFromVariables.length > 0 && readProxyVariable(environment, 'NO_PROXY');
  const fromProviders = Object.entries(providers ?? {}).flatMap(([name, { proxy }]) =>
    proxy ? [new ProxyServer(`providers.${name}.proxy`, proxy)] : [],
  );
  const lines = [
    ...validFromVariables.map(describeProxy),
    ...(noProxy ? [noProxy.join(': ')] : []),
    ...fromProviders.map(describeProxy),
  ];
  if (lines.length > 0) checklist.add('Proxy', 'ok', lines.join('\n'));
  // An invalid variable stops only the requests that would use it.
  for (const proxy of fromVariables)
    if (proxy instanceof Failure) checklist.add('Proxy', 'warning', proxy.message);
}
