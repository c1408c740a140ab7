import { EditorState } from '@codemirror/state';
import { EditorView } from '@codemirror/view';
import { useEffect, useRef } from 'react';
import { look } from './look.js';

export function CodeView({ file, text }: { file: string; text: string }) {
  const box = useRef<HTMLDivElement>(null);
  useEffect(() => {
    const view = new EditorView({
      parent: box.current ?? undefined,
      doc: text,
      extensions: [look(file), EditorState.readOnly.of(true)],
    });
    return () => view.destroy();
  }, [file, text]);
  return <div ref={box} className="code" />;
}
