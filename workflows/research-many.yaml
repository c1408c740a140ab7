name: Research many topics
description: Runs the research workflow for each topic, four at a time, under one budget, and compares the briefs.
enabled: true
inputs:
  topics: { type: array, items: { type: string }, minItems: 1, maxItems: 20 }
budget: { usd: 2 }

blocks:
  briefs:
    type: loop
    each: "{{ inputs.topics }}"
    parallel: 4
    output:
      topic: "{{ loop.item }}"
      brief: "{{ blocks.research.output.brief | default: 'No brief could be made.' }}"
    blocks:
      research:
        type: workflow
        workflow: research
        with: { topic: "{{ loop.item }}", words: 150 }
        on_error: continue
  comparison:
    type: synthesize
    needs: briefs
    prompt: Compare these topics, and say which one carries the most risk.

outputs:
  briefs: "{{ blocks.briefs.output }}"
  comparison: "{{ blocks.comparison.output }}"
