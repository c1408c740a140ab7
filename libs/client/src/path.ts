/** A URL's path whose parameters are not encoded yet. A parameter that is a list stands for several segments. */
export interface Path {
  literals: readonly string[];
  parameters: (string | string[])[];
}

/** A template tag, as in path`/api/runs/${id}`. It never throws, so a call with a bad parameter rejects. */
export function path(literals: TemplateStringsArray, ...parameters: Path['parameters']): Path {
  return { literals, parameters };
}

function encodeSegment(segment: string): string {
  // A URL parser resolves these two, even as %2E, so the request would go to another route.
  if (segment === '.' || segment === '..') throw new TypeError(`"${segment}" cannot be a name or an id.`);
  return encodeURIComponent(segment);
}

export function encodePath({ literals, parameters }: Path): string {
  const encoded = parameters.map((parameter) => [parameter].flat().map(encodeSegment).join('/'));
  return String.raw({ raw: literals }, ...encoded);
}
