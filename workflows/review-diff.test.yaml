cases:
  the last commit is read, and the review is saved:
    mock:
      review: { output: No faults. }
    expect:
      - blocks.diff.output contains 'commit '
      - blocks.save.status == 'completed'
