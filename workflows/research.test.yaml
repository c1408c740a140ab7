cases:
  a weak brief is not published:
    inputs: { topic: tides }
    mock:
      angles: { output: { facts: a, risks: b } }
      brief: { output: Too short. }
      review: { exit: fail }
    expect:
      - run.status == 'failed'
      - blocks.publish.status == 'skipped'
  a brief that names a risk is published:
    inputs: { topic: tides }
    mock:
      angles: { output: { facts: a, risks: b } }
      brief: { output: Turbines may harm fish. }
      review: { exit: pass }
    expect:
      - blocks.publish.output.words == 4
