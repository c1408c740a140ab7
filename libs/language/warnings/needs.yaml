inputs: { topic: { type: string } }
blocks:
  a: { type: linear, prompt: "Write about {{ inputs.topic }}." }
  diff: { type: shell, run: git diff }
  post: { type: http, method: POST, url: "https://example.com" }
  check: { type: gate, needs: a, prompt: Is it short? }
  pause: { type: wait, for: 1s }
  lint: { type: code, needs: a, code: "export default () => 1" }

  translate: { type: linear, needs: a, prompt: Translate it }
  into: { type: linear, needs: a, prompt: "Translate it into {{ inputs.topic }}" }
  review: { type: linear, needs: diff, prompt: Review the diff. }
  half: { type: linear, needs: [a, diff], prompt: "Compare {{ blocks.diff.output }} with the text." }
  fan: { type: dispatch, needs: a, branches: { de: { prompt: In German } } }

  fine_upstream: { type: linear, needs: a, prompt: "Translate {{ upstream }}" }
  fine_with: { type: linear, needs: a, with: { text: "{{ blocks.a.output }}" }, prompt: "{{ with.text }}" }
  fine_exit: { type: linear, needs: check.fail, prompt: Apologise. }
  fine_error: { type: linear, needs: a.error, prompt: Apologise. }
  fine_control: { type: linear, needs: [check, pause], prompt: Say hello. }
  fine_effect: { type: linear, needs: post, prompt: "Announce {{ inputs.topic }}." }
  fine_files: { type: linear, needs: diff, tools: [files], prompt: Read the files. }
  fine_checked: { type: linear, needs: lint, prompt: "Translate {{ blocks.a.output }}" }
  fine_all: { type: synthesize, needs: [a, diff], prompt: Combine them. }
  unsent: { type: linear, needs: a, with: { text: "{{ upstream }}" }, prompt: Translate it }
