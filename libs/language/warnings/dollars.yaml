inputs: { name: { type: string }, n: { type: number }, x: { type: number }, y: { type: string }, count: { type: integer }, unit_price: { type: string } }
blocks:
  habit: { type: linear, prompt: "Greet ${{ inputs.name }}." }
  whole: { type: value, value: "${{ inputs.n }}" }
  in_file: { type: linear, prompt_file: dollar.md }
  header: { type: http, url: "https://example.com", headers: { Authorization: "Bearer ${{ secrets.KEY }}" } }
  counted: { type: linear, prompt: "Write ${{ inputs.count }} jokes" }
  passed: { type: value, with: { price: "${{ inputs.unit_price }}" }, value: 1 }
  named: { type: linear, prompt: "Sum up the bill for ${{ inputs.name }}" }
  fine:
    type: value
    value:
      - ${{ inputs.unit_price }}
      - US${{ inputs.y }} a month
      - A ticket for ${{ inputs.x }}
      - It costs about ${{ inputs.y }}
      - "${{ inputs.name | times: 2 }}"
      - "{{ '$' }}{{ inputs.name }}"
      - "{% raw %}${{ github.sha }}{% endraw %}"
