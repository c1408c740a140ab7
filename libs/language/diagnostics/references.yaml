inputs:
  topic: { type: string }
blocks:
  a: { type: value, value: 1 }
  b:
    type: linear
    prompt: |
      {{ inputs.topc }} and {{ topic }}
      {{ blocks.a.output }} {{ upstream }} {{ loop.item }}
  c: { type: value, needs: a, value: "{{ blocks.a.result }} {{ with.x }}" }
  d: { type: value, value: "{{ inputs.topic | upcas }}" }
outputs:
  o: "{{ blocks.e.output }}"
