const CHUNK_LENGTH = 64 * 1024;

type Sequence<Item> = Iterable<Item> | AsyncIterable<Item>;

/** The fields of an object, each of which may be a `JsonStream` instead. */
export type Streamed<Shape> = { [Key in keyof Shape]: Shape[Key] | JsonStream };

/**
 * A JSON document that is produced while it is being sent, so that it need not fit in memory. Its members are plain
 * values, or other streams. It can be read once.
 */
export class JsonStream {
  private constructor(private readonly pieces: AsyncIterable<string>) {}

  static array(items: Sequence<unknown>): JsonStream {
    return new JsonStream(JsonStream.join('[]', items, (item) => ['', item]));
  }

  static fromEntries(entries: Sequence<[key: string, value: unknown]>): JsonStream {
    return new JsonStream(
      JsonStream.join('{}', entries, ([key, value]) => [`${JSON.stringify(key)}:`, value]),
    );
  }

  static object<Shape extends object>(fields: Streamed<Shape>): JsonStream {
    return JsonStream.fromEntries(Object.entries(fields));
  }

  /** Yields the document's text, in pieces of a size that suits a socket. */
  async *chunks(): AsyncGenerator<string> {
    let chunk = '';
    for await (const piece of this.pieces) {
      if (chunk.length >= CHUNK_LENGTH) {
        yield chunk;
        chunk = '';
      }
      chunk += piece;
    }
    yield chunk;
  }

  private static async *join<Member>(
    brackets: string,
    members: Sequence<Member>,
    split: (member: Member) => [label: string, value: unknown],
  ): AsyncGenerator<string> {
    yield brackets.charAt(0);
    let separator = '';
    for await (const member of members) {
      const [label, value] = split(member);
      if (value instanceof JsonStream) {
        yield separator + label;
        yield* value.pieces;
      } else {
        yield separator + label + JSON.stringify(value);
      }
      separator = ',';
    }
    yield brackets.charAt(1);
  }
}
