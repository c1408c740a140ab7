cases:
  the words are counted:
    inputs: { text: "Tides  rise\nand fall." }
    expect:
      - outputs.words == 4
      - outputs.page contains '4 words, 1 min'
