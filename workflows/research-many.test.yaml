cases:
  one failed topic does not stop the others:
    inputs: { topics: [tides, wind] }
    mock:
      research:
        - { error: child_failed }
        - { output: { brief: Wind varies. } }
      comparison: { output: Wind. }
    expect:
      - outputs.briefs[0].brief == 'No brief could be made.'
      - outputs.briefs[1].brief == 'Wind varies.'
