import { resolve } from 'node:path';
import { isInlineJson, loadGoogleAccount } from '../credentials/google-account.js';
import { type ProviderEntry, projectSchema, regionSchema } from './config.js';
import { type ProviderAccess, type ProviderSetup, pathOf } from './provider-setup.js';

const API_KEY_VARIABLE = 'GOOGLE_VERTEX_API_KEY';
const CREDENTIALS_VARIABLE = 'GOOGLE_APPLICATION_CREDENTIALS';

function originOf(location: string): string {
  if (location === 'global') return 'https://aiplatform.googleapis.com';
  const isMultiRegion = location === 'us' || location === 'eu';
  return isMultiRegion
    ? `https://aiplatform.${location}.rep.googleapis.com`
    : `https://${location}-aiplatform.googleapis.com`;
}

/** Tells an OAuth access token from an API key by its prefix. With an unknown prefix, a project suggests a token. */
function isAccessToken(key: string, hasProject: boolean): boolean {
  if (/^(AIza|AQ\.)/.test(key)) return false;
  return /^(ya29\.|eyJ)/.test(key) || hasProject;
}

/** Returns the variable that holds either a key or an account. Google's own go to no custom `base_url`. */
function findCredentials(setup: ProviderSetup): { keyVariable?: string; accountVariable?: string } {
  const { base_url, api_key_env, credentials_env } = setup.entry;
  if (api_key_env || credentials_env || base_url || setup.hasKeyHeader)
    return { keyVariable: api_key_env, accountVariable: credentials_env };
  if (setup.findVariable(API_KEY_VARIABLE)) return { keyVariable: API_KEY_VARIABLE };
  if (setup.findVariable(CREDENTIALS_VARIABLE)) return { accountVariable: CREDENTIALS_VARIABLE };
  throw setup.missing('credentials', `${CREDENTIALS_VARIABLE} or ${API_KEY_VARIABLE}`);
}

/** Resolves a provider of the type `vertex`. Its base URL ends before `/publishers`. */
export function resolveVertex(setup: ProviderSetup, modelId: string): ProviderAccess {
  const { entry, environment } = setup;
  const { keyVariable, accountVariable } = findCredentials(setup);
  const key = keyVariable && setup.requireSecret(keyVariable);
  const source = accountVariable && environment[accountVariable];
  if (accountVariable && !source) throw setup.missing('credentials', accountVariable);
  const account = accountVariable && source ? loadGoogleAccount(source, accountVariable) : undefined;

  const givenLocation =
    entry.location ?? setup.readVariable(regionSchema, 'GOOGLE_VERTEX_LOCATION', 'GOOGLE_CLOUD_LOCATION');
  const { url, urlSetting } = setup.readUrl(['GOOGLE_VERTEX_BASE_URL'], () =>
    originOf(givenLocation ?? 'global'),
  );
  const hostLocation = /^([a-z\d-]+)-aiplatform\.googleapis\.com$/.exec(url.hostname)?.[1];
  const location = entry.location ?? hostLocation ?? givenLocation ?? 'global';
  let path = pathOf(url).replace(/\/publishers\/[^/]+(\/models)?$/, '') || '/v1';
  const pathHasProject = path.includes('/projects/');
  const project =
    entry.project ??
    setup.readVariable(projectSchema, 'GOOGLE_VERTEX_PROJECT', 'GOOGLE_CLOUD_PROJECT') ??
    account?.project;

  const headers: Record<string, string> = {};
  const isApiKey = key !== undefined && !isAccessToken(key, pathHasProject || project !== undefined);
  if (isApiKey) headers['x-goog-api-key'] = key;
  else if (key) headers['authorization'] = `Bearer ${key}`;

  // An API key belongs to a project, so its address needs none. Google calls that express mode.
  const needsProject = !pathHasProject && (!isApiKey || entry.project);
  if (modelId.startsWith('projects/')) path = path.replace(/\/projects\/.*/, '');
  else if (needsProject && project) path += `/projects/${project}/locations/${location}`;
  else if (needsProject && url.hostname.endsWith('.googleapis.com'))
    throw setup.missing('project', `GOOGLE_CLOUD_PROJECT, or ${setup.settingName('project')}`);

  return setup.buildAccess({
    url,
    path,
    urlSetting,
    headers,
    credentials: account,
    keySetting: keyVariable ?? accountVariable,
    isClaude: /(^|\/)claude-[^/]*$/.test(modelId),
  });
}

/** Returns the paths of the account files that the standard variable and the entries name. */
export function listCredentialFiles(entries: ProviderEntry[], environment: NodeJS.ProcessEnv): string[] {
  return [CREDENTIALS_VARIABLE, ...entries.flatMap((entry) => entry.credentials_env ?? [])]
    .flatMap((variable) => environment[variable] || [])
    .filter((source) => !isInlineJson(source))
    .map((path) => resolve(path));
}
