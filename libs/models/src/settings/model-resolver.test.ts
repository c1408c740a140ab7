import { expect, test } from 'vitest';
import { modelConfigSchema } from './config.js';
import { ModelResolver } from './model-resolver.js';

function resolverFor(entry, environment) {
  const config = modelConfigSchema.parse({ providers: entry && { p: entry } });
  return new ModelResolver({ environment }, { path: 'config.yaml', current: () => config });
}
const providerOf = (name, entry, environment) => resolverFor(entry, environment).resolve(name)[0].provider;
const addressOf = ({ baseUrl, query }) => [baseUrl, query].filter(Boolean).join('?');

const AZURE = 'https://team.openai.azure.com';
const VERTEX = 'https://aiplatform.googleapis.com/v1';
const KEYS = {
  OPENAI_API_KEY: 'openai-key',
  AZURE_OPENAI_API_KEY: 'azure-key',
  AWS_BEARER_TOKEN_BEDROCK: 'bedrock-key',
  GOOGLE_VERTEX_API_KEY: 'AQ.vertex-key',
  TOKEN: 'ya29.token',
};

test.each([
  [{ type: 'openai', base_url: 'https://gw.test?a=b/#c' }, 'https://gw.test/v1?a=b/'],
  [{ type: 'azure', base_url: AZURE }, `${AZURE}/openai/v1`],
  [
    { type: 'azure', base_url: `${AZURE}/openai/v1/`, api_version: 'preview' },
    `${AZURE}/openai/v1?api-version=preview`,
  ],
  [
    { type: 'azure', base_url: AZURE, api_version: '2025-04-01' },
    `${AZURE}/openai/deployments/m?api-version=2025-04-01`,
  ],
  [
    { type: 'azure', base_url: `${AZURE}/openai/deployments/x` },
    `${AZURE}/openai/deployments/x?api-version=2024-10-21`,
  ],
  [
    { type: 'azure', base_url: `${AZURE}/openai/deployments/x/chat/completions?api-version=2025-01-01` },
    `${AZURE}/openai/deployments/x?api-version=2025-01-01`,
  ],
  [{ type: 'azure', base_url: 'https://gw.test/llm' }, 'https://gw.test/llm'],
  [{ type: 'bedrock', region: 'eu-west-1' }, 'https://bedrock-runtime.eu-west-1.amazonaws.com'],
  [{ type: 'vertex' }, VERTEX],
  [{ type: 'vertex', api_key_env: 'TOKEN', project: 123 }, `${VERTEX}/projects/123/locations/global`],
  [
    { type: 'vertex', api_key_env: 'TOKEN', project: 'a', location: 'europe-west4' },
    'https://europe-west4-aiplatform.googleapis.com/v1/projects/a/locations/europe-west4',
  ],
  [
    { type: 'vertex', api_key_env: 'TOKEN', base_url: `${VERTEX}/projects/a/locations/b/publishers/google` },
    `${VERTEX}/projects/a/locations/b`,
  ],
])('%j is at %s', (entry, address) => {
  expect(addressOf(providerOf('p/m', entry, KEYS))).toBe(address);
});

test.each([
  ['azure', { AZURE_OPENAI_ENDPOINT: AZURE }, { 'api-key': 'azure-key' }],
  [
    'azure',
    { AZURE_OPENAI_ENDPOINT: AZURE, AZURE_OPENAI_API_KEY: 'eyJa.b.c' },
    { authorization: 'Bearer eyJa.b.c' },
  ],
  ['bedrock', { AWS_REGION: 'us-east-1' }, { authorization: 'Bearer bedrock-key' }],
  ['vertex', { GOOGLE_CLOUD_PROJECT: 'a' }, { 'x-goog-api-key': 'AQ.vertex-key' }],
  ['vertex', { GOOGLE_VERTEX_API_KEY: 'other' }, { 'x-goog-api-key': 'other' }],
  [
    'vertex',
    { GOOGLE_VERTEX_API_KEY: 'other', GOOGLE_CLOUD_PROJECT: 'a' },
    { authorization: 'Bearer other' },
  ],
])('%s needs no entry with %j', (name, environment, headers) => {
  expect(providerOf(`${name}/m`, undefined, { ...KEYS, ...environment }).headers).toEqual(headers);
});

test.each(['openai', 'azure', 'bedrock', 'vertex'])("%s's own key goes to no custom base_url", (type) => {
  const environment = { ...KEYS, GOOGLE_APPLICATION_CREDENTIALS: '{}' };
  const { key, headers, credentials } = providerOf('p/m', { type, base_url: 'https://gw.test' }, environment);
  expect([key, headers, credentials]).toEqual([undefined, {}, undefined]);
});

test.each([
  ['azure/m', undefined, {}, 'has no address; set AZURE_OPENAI_ENDPOINT'],
  ['p/m', { type: 'azure', base_url: AZURE }, {}, 'has no key; set AZURE_OPENAI_API_KEY'],
  ['bedrock/m', undefined, KEYS, 'has no region; set AWS_REGION'],
  ['bedrock/m', undefined, { ...KEYS, AWS_REGION: 'gw.test/' }, 'AWS_REGION must be a name'],
  ['bedrock/m', undefined, { AWS_REGION: 'a' }, 'set AWS_BEARER_TOKEN_BEDROCK, or AWS_ACCESS_KEY_ID'],
  ['bedrock/m', undefined, { AWS_REGION: 'a', AWS_ACCESS_KEY_ID: 'b' }, 'set AWS_SECRET_ACCESS_KEY'],
  ['vertex/m', undefined, {}, 'set GOOGLE_APPLICATION_CREDENTIALS or GOOGLE_VERTEX_API_KEY'],
  ['vertex/m', undefined, { GOOGLE_APPLICATION_CREDENTIALS: '/' }, 'names no file that can be read'],
  [
    'vertex/m',
    undefined,
    { GOOGLE_APPLICATION_CREDENTIALS: '{"type":"external_account"}' },
    'must give the JSON key',
  ],
  ['p/m', { type: 'vertex', api_key_env: 'TOKEN' }, KEYS, 'has no project; set GOOGLE_CLOUD_PROJECT'],
  [
    'p/m',
    { type: 'openai', headers_env: { 'X-Key': 'GW' } },
    KEYS,
    'has no value for the header X-Key; set GW',
  ],
  ['p/m', { type: 'openai', headers_env: { 'X-Key': 'GW' } }, { GW: 'a\nb' }, 'GW holds a character'],
  ['vertex/../../datasets', undefined, KEYS, 'cannot be the name of a model'],
  ['vertex/endpoints/1:undeployModel?', undefined, KEYS, 'cannot be the name of a model'],
  ['google/%2e%2e/files', undefined, KEYS, 'cannot be the name of a model'],
])('%s with %j is not configured (%#)', (name, entry, environment, message) => {
  expect(() => providerOf(name, entry, environment)).toThrow(
    expect.objectContaining({ code: 'not_configured', message: expect.stringContaining(message) }),
  );
});

test.each([
  [{ headers: { 'X Team': 'a' } }, "must be a header's name"],
  [{ headers: { 'Content-Length': 1 } }, 'sets itself'],
  [{ headers: { 'X-Team': 'a\r\nb: c' } }, 'must be one line'],
  [{ headers: { 'X-Version': 1.1 } }, 'put it in quotes'],
  [{ headers_env: { 'X-Key': 'sk-pasted' } }, 'not the key itself'],
  [{ headers: { 'x-key': 'a' }, headers_env: { 'X-Key': 'B' } }, 'sets the header x-key twice'],
  [{ region: 'us-east-1' }, 'is only for the type bedrock'],
  [{ type: 'bedrock', access_key_id_env: 'ID' }, 'needs both'],
  [{ type: 'vertex', api_key_env: 'KEY', credentials_env: 'FILE' }, 'cannot be combined'],
])('%j is refused', (entry, message) => {
  expect(() => resolverFor({ type: 'openai', ...entry }, {})).toThrow(message);
});

test('the files of Google accounts are listed, for the sandbox to hide', () => {
  const entry = { type: 'vertex', credentials_env: 'OWN' };
  const listWith = (OWN) =>
    resolverFor(entry, { GOOGLE_APPLICATION_CREDENTIALS: '/opt/a.json', OWN }).listCredentialFiles();
  expect(listWith('/opt/b.json')).toEqual(['/opt/a.json', '/opt/b.json']);
  expect(listWith('{"type":"service_account"}')).toEqual(['/opt/a.json']);
});
