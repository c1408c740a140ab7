import './diff.css';
import { diffArrays, diffWordsWithSpace } from 'diff';
import { type ReactNode, useMemo } from 'react';
import { counted } from '../format.js';

const CONTEXT_LINES = 3;
/** Past this, two texts count as wholly different: comparing them would stall the page. */
const MOST_EDITS = 2000;

type Line = { number: number; text: string } | undefined;
type Row = { before: Line; after: Line; isChanged: boolean } | { skipped: number };

function linesOf(text: string): string[] {
  return text === '' ? [] : text.replace(/\n$/, '').split('\n');
}

function compare(before: string, after: string): Row[] {
  const [old, fresh] = [linesOf(before), linesOf(after)];
  const parts = diffArrays(old, fresh, { maxEditLength: MOST_EDITS }) ?? [
    { value: old, removed: true, added: false },
    { value: fresh, removed: false, added: true },
  ];
  const rows: Row[] = [];
  let [left, right] = [0, 0];
  const pair = (removed: number, added: number, isChanged: boolean): void => {
    for (let index = 0; index < Math.max(removed, added); index++) {
      rows.push({
        before: index < removed ? { text: old[left] ?? '', number: ++left } : undefined,
        after: index < added ? { text: fresh[right] ?? '', number: ++right } : undefined,
        isChanged,
      });
    }
  };
  for (const [index, { value, added, removed }] of parts.entries()) {
    const [previous, next] = [parts[index - 1], parts[index + 1]];
    if (removed) pair(value.length, next?.added ? next.value.length : 0, true);
    else if (added) pair(0, previous?.removed ? 0 : value.length, true);
    else {
      const [head, tail] = [previous ? CONTEXT_LINES : 0, next ? CONTEXT_LINES : 0];
      const skipped = value.length - head - tail;
      if (skipped <= CONTEXT_LINES) pair(value.length, value.length, false);
      else {
        pair(head, head, false);
        rows.push({ skipped });
        [left, right] = [left + skipped, right + skipped];
        pair(tail, tail, false);
      }
    }
  }
  return rows;
}

function markWords(before: Line, after: Line): [ReactNode, ReactNode] {
  const words = before && after && diffWordsWithSpace(before.text, after.text, { maxEditLength: MOST_EDITS });
  if (!words) return [before && <del>{before.text}</del>, after && <ins>{after.text}</ins>];
  return [
    words.map(({ value, added, removed }, key) => !added && (removed ? <del key={key}>{value}</del> : value)),
    words.map(({ value, added, removed }, key) => !removed && (added ? <ins key={key}>{value}</ins> : value)),
  ];
}

function DiffRow({ row }: { row: Row }) {
  if ('skipped' in row) return <div className="diff-gap">{counted(row.skipped, 'unchanged line')}</div>;
  const { before, after, isChanged } = row;
  const [left, right] = isChanged ? markWords(before, after) : [before?.text, after?.text];
  return (
    <>
      <div className={isChanged && before ? 'diff-line removed' : 'diff-line'} data-line={before?.number}>
        <span>{left}</span>
      </div>
      <div className={isChanged && after ? 'diff-line added' : 'diff-line'} data-line={after?.number}>
        <span>{right}</span>
      </div>
    </>
  );
}

/** Two texts side by side. */
export function Diff({ before, after, titles }: { before: string; after: string; titles: [string, string] }) {
  const rows = useMemo(
    () => compare(before, after).map((row, index) => <DiffRow key={index} row={row} />),
    [before, after],
  );
  return (
    <div className="diff" role="group" aria-label={titles.join(' against ')} tabIndex={0}>
      <div className="diff-title">{titles[0]}</div>
      <div className="diff-title">{titles[1]}</div>
      {rows}
    </div>
  );
}
