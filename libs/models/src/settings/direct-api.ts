import { getOwn } from '#contracts';
import { type ProviderAccess, type ProviderSetup, pathOf } from './provider-setup.js';

const VENDORS = {
  openai: {
    keyVariable: 'OPENAI_API_KEY',
    urlVariables: ['OPENAI_BASE_URL'],
    origin: 'https://api.openai.com',
    versionPath: '/v1',
  },
  anthropic: {
    keyVariable: 'ANTHROPIC_API_KEY',
    urlVariables: ['ANTHROPIC_BASE_URL'],
    origin: 'https://api.anthropic.com',
    versionPath: '/v1',
  },
  google: {
    keyVariable: 'GOOGLE_GENERATIVE_AI_API_KEY',
    urlVariables: ['GOOGLE_GENERATIVE_AI_BASE_URL', 'GOOGLE_BASE_URL'],
    origin: 'https://generativelanguage.googleapis.com',
    versionPath: '/v1beta',
  },
};

/** Resolves a provider that has the API of OpenAI, Anthropic or Google, and takes a plain key. */
export function resolveDirectApi(setup: ProviderSetup): ProviderAccess {
  const { type, base_url, api_key_env } = setup.entry;
  const vendor = getOwn(VENDORS, type);
  // A vendor's key is sent to a custom `base_url` only if the entry names its variable in `api_key_env`.
  const keyVariable = api_key_env ?? (base_url || setup.hasKeyHeader ? undefined : vendor?.keyVariable);
  const key = keyVariable && setup.requireSecret(keyVariable);
  const { url, urlSetting } = setup.readUrl(vendor?.urlVariables ?? [], () => vendor?.origin ?? '');
  // The vendors' own SDKs disagree on whether a base URL includes the API's version, so both forms are accepted.
  const path = pathOf(url) || (vendor?.versionPath ?? '');
  return setup.buildAccess({ url, path, urlSetting, key, keySetting: keyVariable });
}
