name: Review a diff
description: Reviews the last commits of this repository. The model reads files and searches as it needs to.
enabled: true
inputs:
  commits: { type: integer, minimum: 1, default: 1, description: How many commits back to look. }
checkout: true
artifacts: [review.md]
budget: { tokens: 300000 }

tools:
  search:
    description: Find the lines in the repository that hold a text.
    parameters: { type: object, properties: { text: { type: string } }, required: [text] }
    type: shell
    env: { TEXT: "{{ args.text }}" }
    run: git grep --fixed-strings --line-number -e "$TEXT" || echo "Not found."

blocks:
  diff:
    type: shell
    env: { COMMITS: "{{ inputs.commits }}" }
    run: git log --patch --max-count="$COMMITS"
  review:
    type: synthesize
    needs: diff
    tools: [files, search]
    max_steps: 20
    prompt: |
      Review this change. Read the code around it before you judge.
      List real faults only, the worst first, each with its file and line.
  save:
    type: shell
    needs: review
    stdin: "{{ upstream }}"
    run: cat > review.md

outputs:
  review: "{{ blocks.review.output }}"
