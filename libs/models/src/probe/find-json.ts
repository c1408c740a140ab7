import { type Json, type ModelAnswer, parseJson } from '#contracts';

/** Returns the JSON of an answer, which may be in a code fence. An error ends a sentence that starts with "the answer". */
export function findJson({ text }: ModelAnswer): { value: Json } | { error: string } {
  const trimmed = text.trim();
  try {
    return { value: parseJson(/^```(?:json)?(.*)```$/is.exec(trimmed)?.[1] ?? trimmed) };
  } catch {
    return { error: 'is not JSON' };
  }
}
