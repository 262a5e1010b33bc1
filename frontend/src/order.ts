// The order of blocks is shared too. Those that a variant has not moved stand as in the first.
import { commonPairs } from "./diff";
import {
  type Block,
  type Document,
  find,
  listAt,
  type Place,
  placeOf,
  takeOut,
  walk,
} from "./document";
import { firstOf, followers, mailed, outsiders, reached, type Variant } from "./variants";

const PLACE = ":place";

export const movedIn = ({ own }: Variant) =>
  own.filter((part) => part.endsWith(PLACE)).map((part) => part.slice(0, -PLACE.length));

export function setMoved(variant: Variant, ids: string[]) {
  const others = variant.own.filter((part) => !part.endsWith(PLACE));
  variant.own = [...others, ...new Set(ids.map((id) => id + PLACE))];
}

function listsOf({ blocks }: Document): Map<string, Block[]> {
  const columns = blocks.flatMap((block) =>
    block.type === "columns"
      ? block.columns.map((list, at) => [`${block.id} ${at}`, list] as const)
      : [],
  );
  return new Map([["", blocks], ...columns]);
}

/** The fewest shared blocks, beside the `known` ones, whose moves explain the difference. */
function displaced(first: Document, own: Document, known: string[]): string[] {
  const inFirst = new Set(walk(first.blocks).map(({ id }) => id));
  const shared = new Set(
    walk(own.blocks)
      .map(({ id }) => id)
      .filter((id) => inFirst.has(id) && !known.includes(id)),
  );
  const ids = (list: Block[] = []) => list.map(({ id }) => id).filter((id) => shared.has(id));
  const ofFirst = listsOf(first);
  return [...listsOf(own)].flatMap(([key, list]) => {
    const inPlace = commonPairs(ids(ofFirst.get(key)), ids(list)).map(([, at]) => at);
    return ids(list).filter((_, at) => !inPlace.includes(at));
  });
}

/** Marks the blocks that could not follow, such as one whose column a variant does not have. */
export function markMoved(variants: Variant[]) {
  const first = firstOf(variants);
  for (const variant of followers(variants, first)) {
    const known = movedIn(variant);
    setMoved(variant, [...known, ...displaced(first.document, variant.document, known)]);
  }
}

/** A block that is back in its place follows again. */
export function unmarkReturned(first: Variant, variant: Variant) {
  for (const id of movedIn(variant)) {
    const others = movedIn(variant).filter((other) => other !== id);
    if (!displaced(first.document, variant.document, others).length) setMoved(variant, others);
  }
}

/** The place in `target` that answers to a block's place in `source`: after the same neighbour. */
function matchingPlace(source: Variant, target: Variant, id: string): Place | undefined {
  const place = placeOf(source.document, id);
  const list = place && listAt(target.document, place);
  if (!place || !list) return undefined;
  const [ours, theirs] = [movedIn(source), movedIn(target)];
  const before = (listAt(source.document, place) ?? []).slice(0, place.index);
  const others = list.filter((block) => block.id !== id);
  const indexes = before
    .filter((neighbour) => ours.includes(neighbour.id) === theirs.includes(neighbour.id))
    .map((neighbour) => others.findIndex((block) => block.id === neighbour.id));
  return { ...place, index: (indexes.findLast((index) => index >= 0) ?? -1) + 1 };
}

function put({ document }: Variant, id: string, place: Place | undefined) {
  const block = place && takeOut(document, id);
  if (place && block) listAt(document, place)?.splice(place.index, 0, block);
}

export function copyBlock(variants: Variant[], source: Variant, target: Variant, id: string) {
  const block = structuredClone(find(source.document, id));
  const place = matchingPlace(source, target, id);
  if (!block || !place || find(target.document, id)) return;
  if (block.type === "columns") {
    block.columns = block.columns.map((list) =>
      list.filter((leaf) => !find(target.document, leaf.id)),
    );
  }
  listAt(target.document, place)?.splice(place.index, 0, block);
  const copied = walk([block]).map((each) => each.id);
  target.own = target.own.filter((part) => !copied.includes(part.split(":")[0] ?? ""));
  markMoved(variants);
}

export function insertBlock(variants: Variant[], variant: Variant, block: Block, place: Place) {
  const others = reached(variants, variant);
  listAt(variant.document, place)?.splice(place.index, 0, block);
  for (const other of others) copyBlock(variants, variant, other, block.id);
}

/** `place` is counted with the block taken out. */
export function moveBlock(variants: Variant[], variant: Variant, id: string, place: Place) {
  const first = firstOf(variants);
  const isMoved = (each: Variant) => movedIn(each).includes(id);
  if (variant === first) return moveInOne(variants, variant, id, place);
  const takes = (other: Variant) =>
    !!find(other.document, id) && isMoved(other) === isMoved(variant);
  const [alike, spared] = [reached(variants, variant, takes), outsiders(variants, variant)];
  moveInOne(variants, variant, id, place);
  if (alike.includes(first)) {
    for (const other of spared)
      if (find(other.document, id)) setMoved(other, [...movedIn(other), id]);
    return sharePlace(variants, variant, id);
  }
  for (const other of alike) moveInOne(variants, other, id, place);
}

function moveInOne(variants: Variant[], variant: Variant, id: string, place: Place) {
  const first = firstOf(variants);
  put(variant, id, place);
  if (variant !== first) {
    setMoved(variant, [...movedIn(variant), id]);
    unmarkReturned(first, variant);
  }
  for (const other of followers(variants, variant)) {
    if (!movedIn(other).includes(id)) put(other, id, matchingPlace(variant, other, id));
  }
  markMoved(variants);
}

/** Whether `source`'s place for the block exists in `target`, which may lack its columns. */
export const canFollow = (source: Variant, target: Variant, id: string) =>
  !!matchingPlace(source, target, id);

/** Puts a block where the first variant has it. */
export function resetPlace(variants: Variant[], variant: Variant, id: string) {
  const place = matchingPlace(firstOf(variants), variant, id);
  if (place) moveBlock(variants, variant, id, place);
}

/** Puts a block where this variant has it, in the first and so in those that follow. */
export function sharePlace(variants: Variant[], variant: Variant, id: string) {
  const first = firstOf(variants);
  const place = movedIn(variant).includes(id) && matchingPlace(variant, first, id);
  if (place) moveBlock(variants, first, id, place);
  for (const other of mailed(variants)) unmarkReturned(first, other);
}
