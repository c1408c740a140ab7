blocks:
  a: { type: workflow, workflow: chlid }
  b: { type: workflow, workflow: child }
  c: { type: workflow, workflow: child, with: { n: one, m: 2 } }
outputs:
  o: "{{ blocks.c.output.total }}"
