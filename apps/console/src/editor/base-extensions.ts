import './editor.css';
import { yaml } from '@codemirror/lang-yaml';
import { HighlightStyle, syntaxHighlighting } from '@codemirror/language';
import { search, searchKeymap } from '@codemirror/search';
import type { Extension } from '@codemirror/state';
import { Decoration, EditorView, MatchDecorator, ViewPlugin, keymap, lineNumbers } from '@codemirror/view';
import { tags } from '@lezer/highlight';

const colours = HighlightStyle.define([
  { tag: tags.propertyName, class: 'code-key' },
  { tag: tags.string, class: 'code-string' },
  { tag: tags.comment, class: 'code-comment' },
  { tag: [tags.punctuation, tags.labelName, tags.meta], class: 'muted' },
]);

const templates = new MatchDecorator({
  regexp: /\{\{.*?\}\}|\{%.*?%\}/g,
  decoration: Decoration.mark({ class: 'code-template' }),
});
const markTemplates = ViewPlugin.define(
  (view) => ({
    marks: templates.createDeco(view),
    update(update) {
      this.marks = templates.updateDeco(update, this.marks);
    },
  }),
  { decorations: (plugin) => plugin.marks },
);

/** The extensions that the editor and the read-only view share. */
export function baseExtensions(file: string): Extension {
  const nonce = document.querySelector<HTMLMetaElement>('meta[name=style-nonce]')?.nonce;
  return [
    EditorView.cspNonce.of(nonce ?? ''),
    EditorView.contentAttributes.of({ 'aria-label': file, tabindex: '0' }),
    EditorView.lineWrapping,
    lineNumbers(),
    search({ top: true }),
    keymap.of(searchKeymap),
    syntaxHighlighting(colours),
    markTemplates,
    /\.ya?ml$/.test(file) ? yaml() : [],
  ];
}
