import { type JsonObject, isJsonObject } from '#contracts';
import type { RequestSettings } from '#language';
import type { Endpoint } from '../http/provider-request.js';
import { applyOptions, optionsFor } from './request-options.js';

/**
 * Claude cannot think before a tool call that is forced, and the SDK forces one to get JSON for some schemas. The SDK
 * lifts that only for thinking with a budget. It reads the answer from the text if the tool is not called.
 */
function unforceJsonTool(body: JsonObject): JsonObject {
  const { thinking, tool_choice: choice } = body;
  const isAdaptive = isJsonObject(thinking) && thinking['type'] === 'adaptive';
  return isAdaptive && isJsonObject(choice) ? { ...body, tool_choice: { ...choice, type: 'auto' } } : body;
}

/** Wraps the `fetch` of an AI SDK, to make the changes to a request's body for which the SDK has no option. */
export function withBodyChanges(
  send: typeof fetch,
  endpoint: Endpoint,
  settings: RequestSettings | undefined,
): typeof fetch {
  if (!settings?.reasoning && optionsFor(endpoint, settings).length === 0) return send;
  return (url, init) => {
    if (typeof init?.body !== 'string') return send(url, init);
    const body = applyOptions(unforceJsonTool(JSON.parse(init.body)), endpoint, settings);
    return send(url, { ...init, body: JSON.stringify(body) });
  };
}
