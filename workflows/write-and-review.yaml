name: Write and review
description: Rewrites a text until a model's review passes, then asks a person before it is published.
enabled: true
inputs:
  assignment: { type: string, description: What to write. }
  criterion: { type: string, default: "It is clear and concrete, and claims nothing without a reason." }
budget: { tokens: 50000 }

blocks:
  drafts:
    type: loop
    until: blocks.review.exit == 'pass'
    max_iterations: 3
    output: "{{ blocks.write.output }}"
    blocks:
      write:
        type: linear
        prompt_file: workflows/prompts/write.md
      review:
        type: gate
        needs: write
        prompt: "{{ inputs.criterion }}"
  sign_off:
    type: approval
    needs: drafts
    timeout: 7d
    message: "Publish this?\n\n{{ upstream }}"
  publish:
    type: workflow
    needs: sign_off.approved
    workflow: publish
    with: { text: "{{ blocks.drafts.output }}" }

outputs:
  page: "{{ blocks.publish.output.page }}"
