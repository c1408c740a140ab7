enabled: yes
inputs:
  topic: string
blocks:
  first:
    type: linear
    prompt: {{ inputs.topic }}
  second:
    type: linear
    depends_on: first
    when: "{{ inputs.topic == 'x' }}"
    prompt: one
    prompt: two
    temprature: 1
    timeout: 5 minutes
