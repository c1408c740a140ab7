name: Publish
description: Turns a text into a Markdown page that says which commit made it. Other workflows call it.
inputs:
  text: { type: string }

blocks:
  measure:
    type: code
    with: { text: "{{ inputs.text }}" }
    code: |
      export default ({ text }) => {
        const words = text.split(/\s+/).filter(Boolean).length;
        return { words, minutes: Math.max(1, Math.round(words / 200)) };
      };
  page:
    type: value
    needs: measure
    value: |
      {{ inputs.text }}

      ---
      {{ upstream.words }} words, {{ upstream.minutes }} min to read. Made by commit {{ run.commit_sha | slice: 0, 7 }}.

outputs:
  page: "{{ blocks.page.output }}"
  words: "{{ blocks.measure.output.words }}"
