inputs: { topic: { type: string, default: news } }
triggers:
  a: { cron: "61 * * * *" }
  b: { cron: "0 9 * * *", timezone: Berlin }
  c: { every: 10ms, when: "true" }
  d: { at: 2027-03-01 }
  e: { every: 1h, inputs: { topic: "{{ body.x }}", tpic: 1 } }
  f: { webhook: { secret: hunter2 }, inputs: { topic: "{{ payload.x }}" } }
  g: { cron: "0 0 31 2 *" }
  h: {}
blocks:
  v: { type: value, value: 1 }
