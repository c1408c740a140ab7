// The request fields that a workflow's `options` may not set. The compiler does not know a provider's type, so the
// fields of every API and gateway are reserved for all providers.

import { isJsonObject } from '#contracts';
import type { YamlValue } from '../../yaml/yaml-value.js';

const RESERVED_FIELDS = [
  {
    reason: 'would change the model; use the block\'s "model"',
    names: `model models model_id model_list route preset engine deployment_id agent_id lora lora_path adapter_id
      fallbacks context_window_fallbacks context_window_fallback_dict content_policy_fallbacks`,
  },
  {
    reason: 'would change the messages; use the block\'s "prompt" and "system"',
    names: `messages input inputs input_ids contents system system_instruction system_prompt instructions prompt
      prompt_id prompt_variables suffix documents template chat_template conversation previous_response_id
      cached_content continuation_token context_management`,
  },
  {
    reason: 'would change the tools; use the block\'s "tools"',
    names: 'tools tool_choice tool_config functions function_call',
  },
  {
    reason: 'would turn on a tool that the provider runs; give the block a tool of its own',
    names: `web_search web_search_options enable_web_search enable_web_scraping enable_search search_options
      search_parameters enable_code_interpreter plugins mcp_servers integrations connectors data_sources
      vector_store_ids container compound_custom builtin_tools system_tool`,
  },
  {
    reason: 'would change the token limit; use the block\'s "max_tokens"',
    names: `max_tokens max_completion_tokens max_output_tokens max_new_tokens max_tokens_to_sample max_gen_len
      max_token_count num_predict n_predict`,
  },
  {
    reason: 'would multiply the token limit; use a loop or a dispatch to get several answers',
    names: 'n n_cmpl best_of candidate_count num_generations num_return_sequences',
  },
  {
    reason: 'would change how the answer and its token counts arrive',
    names: 'stream stream_options background',
  },
  {
    reason: "would change where a gateway sends the request; set it in the server's config.yaml",
    names: `api_base base_url api_key api_version headers extra_headers custom_llm_provider user_config
      litellm_params aws_bedrock_runtime_endpoint`,
  },
];

/** Maps in which Pinrun itself sends the token limit. Under another spelling, one could replace Pinrun's map. */
const MAPS_WITH_TOKEN_LIMIT = ['generationConfig', 'inferenceConfig'];

/** Maps whose entries some server reads as request fields. Other maps, such as `metadata`, may have any keys. */
const MAPS_OF_FIELDS = `additionalModelRequestFields extra_body google options parameters sampling_params
  chat_template_kwargs venice_parameters providerOptions gateway`;

/** Google reads both `max_output_tokens` and `maxOutputTokens`. Servers written in Go ignore case, even `ſ` for `s`. */
function normalize(name: string): string {
  return name.normalize('NFKC').toLowerCase().replaceAll(/[_-]/g, '');
}

function parseNames(names: string): string[] {
  return names.split(/\s+/).map(normalize);
}

const REASONS = new Map(
  RESERVED_FIELDS.flatMap(({ reason, names }) => parseNames(names).map((name) => [name, reason] as const)),
);
const NESTING_NAMES = new Set([...MAPS_WITH_TOKEN_LIMIT.map(normalize), ...parseNames(MAPS_OF_FIELDS)]);

function checkNestedFields(map: YamlValue): void {
  const spelling = MAPS_WITH_TOKEN_LIMIT.find((name) => normalize(name) === normalize(map.key)) ?? map.key;
  if (spelling !== map.key)
    map.reportAtKey('reserved_option', `"${map.key}" could replace the token limit; write "${spelling}"`);
  if (isJsonObject(map.value)) checkRequestFields(map);
  else map.report('reserved_option', `"${map.key}" must be a map; set or remove its fields one by one`);
}

/** Reports each reserved field among those that a block's `options` has for one provider. */
export function checkRequestFields(fields: YamlValue): void {
  for (const field of fields.entries()) {
    const name = normalize(field.key);
    const reason = REASONS.get(name);
    if (reason) field.reportAtKey('reserved_option', `the option "${field.key}" ${reason}`);
    else if (NESTING_NAMES.has(name)) checkNestedFields(field);
  }
}
