import { type ProviderAccess, type ProviderSetup, pathOf } from './provider-setup.js';

/** The version for a deployment's address that is given without one, which Azure would answer with 404. */
const DEFAULT_API_VERSION = '2024-10-21';
/** A resource has an address of its own, but Microsoft receives what is sent there, so it is no custom `base_url`. */
const AZURE_ORIGIN = /^https:\/\/[\w-]+\.(openai|cognitiveservices|services\.ai)\.azure\.com$/;
/** A token from Microsoft Entra ID is a JWT. */
const ENTRA_TOKEN = /^eyJ[\w-]*\.[\w-]+\.[\w-]+$/;

/** Completes the address of a resource, as either the v1 API or a deployment. Any other path is a gateway's, and stays. */
function resolvePath(url: URL, deployment: string): string {
  // The portal shows a deployment's address with the operation at its end.
  const path = pathOf(url).replace(/\/(chat\/completions|responses)$/, '') || '/openai';
  const hasDatedVersion = /^\d{4}-/.test(url.searchParams.get('api-version') ?? '');
  if (path.endsWith('/deployments')) return `${path}/${encodeURIComponent(deployment)}`;
  if (!path.endsWith('/openai')) return path;
  return hasDatedVersion ? `${path}/deployments/${encodeURIComponent(deployment)}` : `${path}/v1`;
}

/** Resolves a provider of the type `azure`, where a model's id is the name of a deployment. */
export function resolveAzure(setup: ProviderSetup, deployment: string): ProviderAccess {
  const { base_url, api_key_env, api_version } = setup.entry;
  const { url, urlSetting } = setup.readUrl(['AZURE_OPENAI_ENDPOINT'], () => {
    throw setup.missing('address', `AZURE_OPENAI_ENDPOINT, or ${setup.settingName('base_url')}`);
  });
  const usesDefaultKey = !setup.hasKeyHeader && (!base_url || AZURE_ORIGIN.test(url.origin));
  const keyVariable = api_key_env ?? (usesDefaultKey ? 'AZURE_OPENAI_API_KEY' : undefined);
  const key = keyVariable && setup.requireSecret(keyVariable);

  const mayUseVariable = !base_url && !url.searchParams.has('api-version') && !pathOf(url).endsWith('/v1');
  const version = api_version ?? (mayUseVariable ? setup.environment['OPENAI_API_VERSION'] : undefined);
  if (version) url.searchParams.set('api-version', version);
  const path = resolvePath(url, deployment);
  if (path.includes('/deployments/') && !url.searchParams.has('api-version'))
    url.searchParams.set('api-version', DEFAULT_API_VERSION);

  const headers: Record<string, string> = {};
  if (key && ENTRA_TOKEN.test(key)) headers['authorization'] = `Bearer ${key}`;
  else if (key) headers['api-key'] = key;
  return setup.buildAccess({ url, path, urlSetting, headers, keySetting: keyVariable });
}
