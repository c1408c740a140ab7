interface Link<Item> {
  item: Item;
  previous: Link<Item> | undefined;
  next: Link<Item> | undefined;
}

/**
 * A first-in, first-out list that any item can leave in constant time. A `Set` will not do: finding its first item
 * takes longer with each item that is deleted before it.
 */
export class LinkedQueue<Item> {
  private head: Link<Item> | undefined;
  private tail: Link<Item> | undefined;

  get first(): Item | undefined {
    return this.head?.item;
  }

  /** Appends an item. Returns the function that removes it, which may be called only once. */
  push(item: Item): () => void {
    const link: Link<Item> = { item, previous: this.tail, next: undefined };
    if (this.tail) this.tail.next = link;
    else this.head = link;
    this.tail = link;
    return () => {
      if (link.previous) link.previous.next = link.next;
      else this.head = link.next;
      if (link.next) link.next.previous = link.previous;
      else this.tail = link.previous;
    };
  }
}
