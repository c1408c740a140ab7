# The file's name is the workflow's id. Commit it, and start it with
#   curl 'http://127.0.0.1:8000/api/workflows/hello/runs?wait=60' -d '{"inputs": {"name": "Ada"}}'
name: Hello
description: Greets someone in the language that they ask for.
enabled: true

inputs:
  name: { type: string, default: world }
  language: { type: string, default: English }

blocks:
  greet:
    type: linear
    prompt: Greet {{ inputs.name }} in one friendly sentence, in {{ inputs.language }}.

outputs:
  greeting: "{{ blocks.greet.output }}"
