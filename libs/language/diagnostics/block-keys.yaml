inputs:
  n: { type: int }
  m: { type: integer, default: many }
blocks:
  a: { type: llm }
  b: { type: linear }
  c: { type: linear, prompt: x, prompt_file: ../x.md }
  d: { type: code, code: "export default (input => 1" }
  e: { type: loop, each: [1], until: true, retry: { attempts: 2 }, blocks: { v: { type: value, value: 1 } } }
  f: { type: value, value: 1, retry: { on: [budget_exceeded] }, output_schema: { tpye: string } }
  g h: { type: wait }
