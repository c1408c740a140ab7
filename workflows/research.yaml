name: Research brief
description: Looks at a topic from two sides, writes a brief, and publishes it if it names a risk.
enabled: true
inputs:
  topic: { type: string }
  words: { type: integer, default: 300 }
budget: { usd: 0.50 }

blocks:
  angles:
    type: dispatch
    branches:
      facts: { prompt: "What is known about {{ inputs.topic }}?" }
      risks: { prompt: "What could go wrong with {{ inputs.topic }}?" }
  brief:
    type: synthesize
    needs: [angles]
    prompt: Write a brief of {{ inputs.words }} words.
  review:
    type: gate
    needs: [brief]
    prompt: Does the brief name at least one risk?
  publish:
    type: workflow
    needs: [review.pass]
    workflow: publish
    with: { text: "{{ blocks.brief.output }}" }

outputs:
  brief: "{{ blocks.brief.output }}"
