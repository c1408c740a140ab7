import './diff.css';
import { diffArrays, diffWordsWithSpace } from 'diff';
import { type ReactNode, useMemo } from 'react';
import { formatCount } from '../format.js';

const CONTEXT_LINES = 3;
/** With more edits than this, two texts count as wholly different, as comparing them would stall the page. */
const MAX_EDITS = 2000;

type Line = { number: number; text: string } | undefined;
type Row = { before: Line; after: Line; isChanged: boolean } | { skipped: number };

function linesOf(text: string): string[] {
  return text === '' ? [] : text.replace(/\n$/, '').split('\n');
}

function compare(before: string, after: string): Row[] {
  const [beforeLines, afterLines] = [linesOf(before), linesOf(after)];
  const parts = diffArrays(beforeLines, afterLines, { maxEditLength: MAX_EDITS }) ?? [
    { value: beforeLines, removed: true, added: false },
    { value: afterLines, removed: false, added: true },
  ];
  const rows: Row[] = [];
  let [left, right] = [0, 0];
  const addRows = (removed: number, added: number, kind: 'changed' | 'unchanged'): void => {
    for (let index = 0; index < Math.max(removed, added); index++) {
      rows.push({
        before: index < removed ? { text: beforeLines[left] ?? '', number: ++left } : undefined,
        after: index < added ? { text: afterLines[right] ?? '', number: ++right } : undefined,
        isChanged: kind === 'changed',
      });
    }
  };
  for (const [index, { value, added, removed }] of parts.entries()) {
    const [previous, next] = [parts[index - 1], parts[index + 1]];
    if (removed) addRows(value.length, next?.added ? next.value.length : 0, 'changed');
    else if (added) addRows(0, previous?.removed ? 0 : value.length, 'changed');
    else {
      const [head, tail] = [previous ? CONTEXT_LINES : 0, next ? CONTEXT_LINES : 0];
      const skipped = value.length - head - tail;
      if (skipped <= CONTEXT_LINES) addRows(value.length, value.length, 'unchanged');
      else {
        addRows(head, head, 'unchanged');
        rows.push({ skipped });
        [left, right] = [left + skipped, right + skipped];
        addRows(tail, tail, 'unchanged');
      }
    }
  }
  return rows;
}

function markWords(before: Line, after: Line): [ReactNode, ReactNode] {
  const words = before && after && diffWordsWithSpace(before.text, after.text, { maxEditLength: MAX_EDITS });
  if (!words) return [before && <del>{before.text}</del>, after && <ins>{after.text}</ins>];
  return [
    words.map(({ value, added, removed }, key) => !added && (removed ? <del key={key}>{value}</del> : value)),
    words.map(({ value, added, removed }, key) => !removed && (added ? <ins key={key}>{value}</ins> : value)),
  ];
}

function DiffRow({ row }: { row: Row }) {
  if ('skipped' in row) return <div className="diff-gap">{formatCount(row.skipped, 'unchanged line')}</div>;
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

/** Shows two texts side by side, with their differences marked. */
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
