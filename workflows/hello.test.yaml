# "pinrun test" runs this, and so does every push. It calls no model: those blocks are mocked.
cases:
  the greeting is passed on:
    inputs: { name: Ada }
    mock:
      greet: { output: "Hello, Ada!" }
    expect:
      - run.status == 'completed'
      - outputs.greeting contains 'Ada'
