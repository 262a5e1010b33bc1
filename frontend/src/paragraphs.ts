// A text block is shared paragraph by paragraph.
import { commonPairs } from "./diff";
import type { Paragraph } from "./document";

/** A variant's paragraph. One that `isOwn` never follows, even while the first's is the same. */
export type Held = { paragraph: Paragraph; isOwn: boolean };
type Change = { start: number; end: number; added: Paragraph[] };

const keys = (paragraphs: Paragraph[]) => paragraphs.map((each) => JSON.stringify(each));

/** The positions of those that the first variant does not have. */
export function ownParagraphs(first: Paragraph[], own: Paragraph[]): number[] {
  const shared = new Set(commonPairs(keys(first), keys(own)).map(([, at]) => at));
  return [...own.keys()].filter((at) => !shared.has(at));
}

/** Paragraphs that were only rewritten, or only deleted, are a change each. */
function changes(before: Paragraph[], after: Paragraph[]): Change[] {
  const found: Change[] = [];
  let [start, from] = [0, 0];
  const kept = commonPairs(keys(before), keys(after));
  for (const [end, to] of [...kept, [before.length, after.length] as const]) {
    const added = after.slice(from, to);
    if (added.length && added.length !== end - start) found.push({ start, end, added });
    else {
      for (let at = start; at < end; at++) {
        found.push({ start: at, end: at + 1, added: added.slice(at - start, at - start + 1) });
      }
    }
    [start, from] = [end + 1, to + 1];
  }
  return found;
}

/** Repeats the first variant's change, but for any part that touches what this one has changed. */
export function follow(before: Paragraph[], after: Paragraph[], held: Held[]): Held[] {
  const open = held.map(({ paragraph, isOwn }) => (isOwn ? null : JSON.stringify(paragraph)));
  const pairs = commonPairs(keys(before), open);
  const twins = new Map(pairs);
  const gapBefore = (at: number) => {
    const [previous, twin] = pairs.findLast(([i]) => i < at) ?? [-1, -1];
    const [next, limit] = pairs.find(([i]) => i >= at) ?? [before.length, held.length];
    return next === at && previous < at - 1 ? limit : Math.min(twin + at - previous, limit);
  };
  const inserted: Held[][] = [[], ...held.map(() => [])];
  const removed = new Set<number | undefined>();
  for (const { start, end, added } of changes(before, after)) {
    const touched = before.slice(start, end).map((_, at) => twins.get(start + at));
    if (touched.includes(undefined)) continue;
    for (const at of touched) removed.add(at);
    const shared = added.map((each) => ({ paragraph: structuredClone(each), isOwn: false }));
    inserted[touched[0] ?? gapBefore(start)]?.push(...shared);
  }
  return inserted.flatMap((list, at) => [
    ...list,
    ...(removed.has(at) ? [] : held.slice(at, at + 1)),
  ]);
}
