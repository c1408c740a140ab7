import { type Json, asText } from '#contracts';

/** Sets material apart from the instructions, between tags that the material itself cannot close. */
export function quote(name: string, material: Json): string {
  const text = asText(material);
  const taken = new Set(text.toLowerCase().match(/(?<=<\/)[\w-]+/g));
  let tag = name;
  for (let number = 2; taken.has(tag.toLowerCase()); number++) tag = `${name}-${number}`;
  return `<${tag}>\n${text}\n</${tag}>`;
}
