blocks:
  a: { type: linear, prompt: x, reasoning: max, top_p: 2, stop: [1], seed: 1.5 }
  b: { type: gate, prompt: x, options: { top_k: 5 } }
  c:
    type: dispatch
    prompt: x
    options:
      openai: { model: o3, n: 8, web_search_options: {} }
      google: { generationConfig: null, generation_config: { topK: 1 } }
    branches:
      one: { options: { google: { generationConfig: { maxOutputTokens: 9 } } } }
  d: { type: agent, cli: claude, prompt: x, reasoning: low }
  e: { type: linear, prompt: x, options: { openai: { __proto__: { model: o3 } } } }
