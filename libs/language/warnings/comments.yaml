blocks:
  cut:
    type: linear
    prompt: Fix issue #12 today
  fine:
    type: linear #1 of 2
    prompt: Fix the issue # or {{ run.id }}
    system: "Mind rule #1"
