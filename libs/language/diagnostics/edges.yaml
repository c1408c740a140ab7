blocks:
  research: { type: gate, prompt: Good? }
  a: { type: value, value: 1, needs: [reserch, c] }
  b: { type: value, value: 1, needs: [a, research.passed] }
  c: { type: value, value: 1, needs: b }
  d: { type: value, value: 1, needs: [research.pass, research.fail] }
