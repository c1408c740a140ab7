import { type Json, type JsonObject, getOwn, isJsonObject } from '#contracts';
import type { RequestSettings } from '#language';
import type { Endpoint } from '../http/provider-request.js';

/** Merges as a JSON Merge Patch (RFC 7386) does: maps are merged deeply, null removes, and all else replaces. */
function mergePatch(target: object, patch: JsonObject): JsonObject {
  const fields = new Map<string, Json>(Object.entries(target));
  for (const [name, value] of Object.entries(patch)) {
    const current = fields.get(name);
    if (value === null) fields.delete(name);
    else
      fields.set(name, isJsonObject(value) ? mergePatch(isJsonObject(current) ? current : {}, value) : value);
  }
  return Object.fromEntries(fields);
}

/** Returns the `options` that apply to a request, in the order of merging: the provider's, then the block's. */
export function optionsFor({ name, provider }: Endpoint, settings?: RequestSettings): JsonObject[] {
  const providerName = name.slice(0, name.indexOf('/'));
  return [provider.options, getOwn(settings?.options, providerName)].filter((each) => each !== undefined);
}

/** Returns a request's body with the `options` merged in. This is the last change before the body is sent. */
export function applyOptions(body: object, endpoint: Endpoint, settings?: RequestSettings): object {
  return optionsFor(endpoint, settings).reduce(mergePatch, body);
}
