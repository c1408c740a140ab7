blocks:
  cut:
    type: linear
    prompt: Fix order #47 today
  fine:
    type: linear #1 of 2
    prompt: Fix the issue # or {{ run.id }}
    system: "Mind rule #1"
