/** An item's place in a `LinkedQueue`. */
export interface Place<Item> {
  readonly item: Item;
  ahead: Place<Item> | undefined;
  behind: Place<Item> | undefined;
}

/** First in, first out, and any item may leave early, all in constant time. Long arrays and sets shift slowly. */
export class LinkedQueue<Item> {
  size = 0;
  first: Place<Item> | undefined;
  #last: Place<Item> | undefined;

  push(item: Item): Place<Item> {
    const place: Place<Item> = { item, ahead: this.#last, behind: undefined };
    if (this.#last) this.#last.behind = place;
    else this.first = place;
    this.#last = place;
    this.size++;
    return place;
  }

  /** `place` must still be in this line. */
  remove(place: Place<Item>): void {
    const { ahead, behind } = place;
    if (ahead) ahead.behind = behind;
    else this.first = behind;
    if (behind) behind.ahead = ahead;
    else this.#last = ahead;
    place.ahead = place.behind = undefined;
    this.size--;
  }

  shift(): Item | undefined {
    const { first } = this;
    if (first) this.remove(first);
    return first?.item;
  }
}
