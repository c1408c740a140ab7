blocks:
  a:
    type: value
    value:
      city: Paris
  b: { type: value, value: Paris }
  fine:
    type: linear
    prompt: Qui ? 10 km
