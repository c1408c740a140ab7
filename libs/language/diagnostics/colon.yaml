blocks:
  a:
    type: linear
    prompt: Answer this: why?
