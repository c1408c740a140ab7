cases:
  the draft that passes review is published once it is approved:
    inputs: { assignment: A note on tides. }
    mock:
      write: [{ output: First try. }, { output: Second try. }]
      review: [{ exit: fail }, { exit: pass }]
      sign_off: { exit: approved }
    expect:
      - outputs.page contains 'Second try.'
  nobody is asked about a text that never passes:
    inputs: { assignment: A note on tides. }
    mock:
      write: { output: A try. }
      review: { exit: fail }
    expect:
      - run.fail_reason == 'loop_exhausted'
      - blocks.sign_off.status == 'skipped'
