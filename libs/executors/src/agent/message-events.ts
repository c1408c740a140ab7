import * as z from 'zod';
import { type JsonObject, jsonObjectSchema, parseJson } from '#contracts';
import type { AnthropicEvent } from '#models';

const contentSchema = z.array(jsonObjectSchema).default([]);

/** Splits a content block into the empty block that starts it in a stream, and the deltas that fill it. */
function splitBlock(block: JsonObject): { start: JsonObject; deltas: object[] } {
  const { type, text, thinking, signature, input } = block;
  if (type === 'text') return { start: { ...block, text: '' }, deltas: [{ type: 'text_delta', text }] };
  if (type === 'tool_use')
    return {
      start: { ...block, input: {} },
      deltas: [{ type: 'input_json_delta', partial_json: JSON.stringify(input) }],
    };
  if (type === 'thinking')
    return {
      start: { ...block, thinking: '', signature: '' },
      deltas: [
        { type: 'thinking_delta', thinking },
        { type: 'signature_delta', signature },
      ],
    };
  return { start: block, deltas: [] };
}

/** Turns the body of an answer that was not streamed into the events with which Anthropic would have streamed it. */
export function toMessageEvents(body: string): AnthropicEvent[] {
  const { content, stop_reason, stop_sequence, ...message } = jsonObjectSchema.parse(parseJson(body));
  const blockEvents = contentSchema.parse(content).flatMap((block, index) => {
    const { start, deltas } = splitBlock(block);
    return [
      { type: 'content_block_start', index, content_block: start },
      ...deltas.map((delta) => ({ type: 'content_block_delta', index, delta })),
      { type: 'content_block_stop', index },
    ];
  });
  return [
    { type: 'message_start', message: { ...message, content: [], stop_reason: null, stop_sequence: null } },
    ...blockEvents,
    { type: 'message_delta', delta: { stop_reason, stop_sequence }, usage: message['usage'] },
    { type: 'message_stop' },
  ].map((event) => ({ type: event.type, data: JSON.stringify(event) }));
}
