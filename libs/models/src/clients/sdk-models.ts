import type { LanguageModelV3 } from '@ai-sdk/provider';
import type { Endpoint } from '../http/provider-request.js';
import type { Provider } from '../settings/model-resolver.js';

type SdkOptions = { baseURL: string; apiKey: string; fetch: typeof fetch };
type Loader = (options: SdkOptions, endpoint: Endpoint) => Promise<LanguageModelV3>;

const loadOpenAi: Loader = async (options, { id }) =>
  (await import('@ai-sdk/openai')).createOpenAI(options).responses(id);

/** Azure has the Responses API beside the deployments, and takes the deployment's name as the model. */
const loadAzure: Loader = (options, endpoint) => {
  const [baseURL = '', deployment] = options.baseURL.split('/deployments/');
  return loadOpenAi({ ...options, baseURL }, { ...endpoint, id: deployment ?? endpoint.id });
};

/** Turns `NAME` or `PUBLISHER/NAME` into a model's path on Vertex AI. A path such as `endpoints/123` stays as it is. */
function toVertexPath(id: string, defaultPublisher: string): string {
  if (/^(projects|publishers|endpoints)\//.test(id)) return id;
  const [, publisher = defaultPublisher, name] = /^(?:models\/|([^/]+)\/)?(.*)$/.exec(id) ?? [];
  return `publishers/${publisher}/models/${name}`;
}

/**
 * Vertex AI serves Gemini and Claude in their vendors' own formats, so those SDKs are used. The SDK for Vertex AI would
 * search this machine and its metadata server for credentials.
 */
const loadVertex: Loader = async (options, { id, provider }) => {
  if (!provider.isClaude) {
    const { createGoogleGenerativeAI } = await import('@ai-sdk/google');
    // Under this name, the SDK leaves out the fields that Vertex AI rejects.
    return createGoogleGenerativeAI({ ...options, name: 'google.vertex.chat' })(toVertexPath(id, 'google'));
  }
  const { AnthropicMessagesLanguageModel } = await import('@ai-sdk/anthropic/internal');
  return new AnthropicMessagesLanguageModel(id, {
    provider: 'anthropic.vertex',
    baseURL: options.baseURL,
    fetch: options.fetch,
    headers: {},
    buildRequestUrl: (baseUrl) => `${baseUrl}/${toVertexPath(id, 'anthropic')}:streamRawPredict`,
    transformRequestBody: (body) => ({ ...body, model: undefined, anthropic_version: 'vertex-2023-10-16' }),
    supportsNativeStructuredOutput: false,
    supportsStrictTools: false,
  });
};

const LOADERS: Record<Provider['type'], Loader> = {
  openai: loadOpenAi,
  'openai-compatible': loadOpenAi,
  anthropic: async (options, { id }) => (await import('@ai-sdk/anthropic')).createAnthropic(options)(id),
  google: async (options, { id }) => (await import('@ai-sdk/google')).createGoogleGenerativeAI(options)(id),
  azure: loadAzure,
  bedrock: async (options, { id }) =>
    (await import('@ai-sdk/amazon-bedrock')).createAmazonBedrock(options)(id),
  vertex: loadVertex,
};

/**
 * Returns the SDK's model for an endpoint, and imports that SDK on first use. An API key and a base URL are always
 * passed, so that the SDK reads nothing from the host's environment. The `fetch` adds any other credentials.
 */
export function loadSdkModel(endpoint: Endpoint, providerFetch: typeof fetch): Promise<LanguageModelV3> {
  const { type, baseUrl, key } = endpoint.provider;
  return LOADERS[type]({ baseURL: baseUrl, apiKey: key ?? 'none', fetch: providerFetch }, endpoint);
}
