inputs: { x: {} }
files: [../up, nothing/*]
tools:
  files: { type: value, value: 1, description: Clashes. }
  ask: { type: linear, prompt: x }
  find: { type: value, value: "{{ args.nmae }}", needs: a, parameters: { type: object, properties: { name: {} } } }
blocks:
  a: { type: linear, prompt: "{{ secrets.KEY }}", tools: [fnid] }
  b: { type: shell, run: "echo {{ inputs.x }}", stdin: "{{ secrets.KEY }}" }
  c: { type: http, url: "https://a.test/{{ secrets.KEY | upcase }}", headers: { Host: b.test }, body: x }
  d: { type: http, url: "https://a.test/{% if secrets.KEY == 'a' %}a{% endif %}" }
  e: { type: http, url: "https://a.test/{% echo inputs.x %}", query: { k: "{{ secrets.KEY }}" } }
