import { isDeepStrictEqual } from 'node:util';
import type { CallToolResult } from '@modelcontextprotocol/sdk/types.js';

function partToText(part: CallToolResult['content'][number]): string {
  if (part.type === 'text') return part.text;
  if (part.type === 'resource_link') return part.uri;
  return part.type === 'resource' && 'text' in part.resource ? part.resource.text : `[${part.type} left out]`;
}

/** Whether a text is the value itself, or its JSON in any layout and order of keys. */
function isTextOf(value: unknown, text: string): boolean {
  try {
    return text === value || isDeepStrictEqual(JSON.parse(text), value);
  } catch {
    return false;
  }
}

/** Whether the texts already hold a structured result. The protocol recommends that, but does not require it. */
function isRepeatedIn(texts: string[], structured: Record<string, unknown>): boolean {
  if (texts.some((text) => isTextOf(structured, text))) return true;
  // The Python SDK wraps a value that is not an object as `{ result }`. Its text is the bare value, or for a list, one
  // text for each item.
  if (!isDeepStrictEqual(Object.keys(structured), ['result'])) return false;
  const { result } = structured;
  if (texts.some((text) => isTextOf(result, text))) return true;
  return (
    Array.isArray(result) &&
    texts.length > 0 &&
    result.length === texts.length &&
    texts.every((text, index) => isTextOf(result[index], text))
  );
}

/** Converts the result of an MCP tool to the text that a model gets: its content, and then its structured result. */
export function resultToText({ content, structuredContent }: CallToolResult): string {
  const texts = content.map(partToText);
  if (structuredContent && !isRepeatedIn(texts, structuredContent))
    texts.push(JSON.stringify(structuredContent));
  return texts.join('\n');
}
