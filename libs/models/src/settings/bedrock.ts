import { AwsAccessKey } from '../credentials/aws-access-key.js';
import { regionSchema } from './config.js';
import { type ProviderAccess, type ProviderSetup, pathOf } from './provider-setup.js';

const API_KEY_VARIABLE = 'AWS_BEARER_TOKEN_BEDROCK';

/** Returns the names of the variables that hold an access key: the entry's own, or else the standard ones if they are set. */
function findAccessKeyVariables(setup: ProviderSetup) {
  const { access_key_id_env: id, secret_access_key_env: secret, session_token_env: token } = setup.entry;
  if (id && secret) return { id, secret, token };
  if (setup.hasKeyHeader || !setup.findVariable('AWS_ACCESS_KEY_ID')) return undefined;
  return {
    id: 'AWS_ACCESS_KEY_ID',
    secret: 'AWS_SECRET_ACCESS_KEY',
    token: setup.findVariable('AWS_SESSION_TOKEN'),
  };
}

/** Resolves a provider of the type `bedrock`, which takes an API key, or signs its requests with an access key. */
export function resolveBedrock(setup: ProviderSetup, modelId: string): ProviderAccess {
  const { base_url, api_key_env, access_key_id_env, region } = setup.entry;
  const requireRegion = (host = ''): string => {
    const found =
      region ??
      /bedrock-runtime(?:-fips)?\.([a-z\d-]+)\.(?:vpce\.)?amazonaws\./.exec(host)?.[1] ??
      setup.readVariable(regionSchema, 'AWS_REGION', 'AWS_DEFAULT_REGION');
    if (!found) throw setup.missing('region', `AWS_REGION, or ${setup.settingName('region')}`);
    return found;
  };
  const { url, urlSetting } = setup.readUrl(
    ['AWS_ENDPOINT_URL_BEDROCK_RUNTIME'],
    () => `https://bedrock-runtime.${requireRegion()}.amazonaws.com`,
  );
  const address = { url, path: pathOf(url), urlSetting, isClaude: modelId.includes('anthropic.') };

  const usesDefaultKey = !base_url && !access_key_id_env && !setup.hasKeyHeader;
  const keyVariable = api_key_env ?? (usesDefaultKey ? setup.findVariable(API_KEY_VARIABLE) : undefined);
  if (keyVariable) {
    const headers = { authorization: `Bearer ${setup.requireSecret(keyVariable)}` };
    return setup.buildAccess({ ...address, headers, keySetting: keyVariable });
  }

  // The standard access key also signs for a custom `base_url`: its secret is never sent, and a signature holds only
  // for that host.
  const variables = findAccessKeyVariables(setup);
  if (!variables && usesDefaultKey)
    throw setup.missing('key', `${API_KEY_VARIABLE}, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY`);
  const credentials =
    variables &&
    new AwsAccessKey({
      accessKeyId: setup.requireSecret(variables.id),
      secretAccessKey: setup.requireSecret(variables.secret),
      sessionToken: variables.token && setup.requireSecret(variables.token, 'session token'),
      region: requireRegion(url.hostname),
    });
  const keySetting = variables && `${variables.id} and ${variables.secret}`;
  return setup.buildAccess({ ...address, credentials, keySetting });
}
