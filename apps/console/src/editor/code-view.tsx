import { EditorState } from '@codemirror/state';
import { EditorView } from '@codemirror/view';
import { useEffect, useRef } from 'react';
import { baseExtensions } from './base-extensions.js';

export function CodeView({ file, text }: { file: string; text: string }) {
  const container = useRef<HTMLDivElement>(null);
  useEffect(() => {
    const view = new EditorView({
      parent: container.current ?? undefined,
      doc: text,
      extensions: [baseExtensions(file), EditorState.readOnly.of(true)],
    });
    return () => view.destroy();
  }, [file, text]);
  return <div ref={container} className="code" />;
}
