cases:
  an urgent bug goes to whoever is on call:
    inputs: &ticket { owner: acme, repo: shop, number: 7 }
    mock:
      ticket: { output: { title: Checkout is down, body: Every order fails. } }
      sort: { output: { kind: bug, urgent: true } }
    expect:
      - outputs.queue == 'on_call'
      - blocks.reply.status == 'skipped'
  a question gets a draft reply:
    inputs: *ticket
    mock:
      ticket: { output: { title: Invoices, body: Where do I find them? } }
      sort: { output: { kind: question, urgent: false } }
      reply: { output: Under Account. }
    expect:
      - outputs.draft_reply == 'Under Account.'
