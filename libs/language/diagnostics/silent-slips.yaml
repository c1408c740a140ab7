inputs: { list: {}, n: {} }
blocks:
  a: { type: loop, each: inputs.list, blocks: { v: { type: value, value: 1234567890123456789 } } }
  b: { type: value, value: 1, when: inputs.n && inputs.list }
  c: { type: value, value: 1, when: "inputs.list == []" }
