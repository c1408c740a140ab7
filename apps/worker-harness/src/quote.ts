import { type Json, asText } from '#contracts';

/**
 * Wraps content in XML-style tags, to separate it from a prompt's instructions. If the content has the closing tag
 * in it, the tag gets a number, so that the content cannot end the quotation.
 */
export function quoteInTags(name: string, content: Json): string {
  const text = asText(content);
  const closingTags = new Set(text.toLowerCase().match(/(?<=<\/)[\w-]+/g));
  let tag = name;
  for (let number = 2; closingTags.has(tag.toLowerCase()); number++) tag = `${name}-${number}`;
  return `<${tag}>\n${text}\n</${tag}>`;
}
