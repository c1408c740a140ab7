inputs:
  name: { type: string }
  title: { type: string, default: "About {{ inputs.name }}" }
artifacts: "{{ inputs.name }}.txt"
tools:
  find: { type: value, value: 1, description: "Finds {{ inputs.name }}." }
blocks:
  script:
    type: code
    code: export default () => "Hello {{ inputs.name }}"
  python:
    type: code
    language: python
    code: |
      def main(input):
          return "{{ upstream }}"
  shaped:
    type: linear
    prompt_file: empty.md
    exits: { yes: "It is about {{ inputs.name }}" }
    output_schema: { type: string, enum: ["{{ inputs.name }}"] }
  by_name: { type: code, with: { who: Ada }, code: "export default () => 'Hi {{ who }}'" }
  fine:
    type: code
    language: python
    code: |
      def main(input):
          return f'{{"inputs": {input}}}' + "{{ name }}"
