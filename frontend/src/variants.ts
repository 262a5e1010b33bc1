// Variants as differences. Each has a whole document, and a list of the parts that are its own.
// A change to the first variant reaches every other, except in those parts.
// In a combination, a change to another's message reaches only the same message, pictures aside.
import {
  type Block,
  type Document,
  find,
  listAt,
  type Paragraph,
  placeOf,
  type Style,
  same,
  setColumnCount,
  takeOut,
  tidyDocument,
  walk,
} from "./document";
import { copyBlock, markMoved, movedIn, setMoved, sharePlace, unmarkReturned } from "./order";
import { follow, ownParagraphs } from "./paragraphs";

export const LINES = ["subject", "preheader", "from_name"] as const;

export interface Variant extends Record<(typeof LINES)[number], string> {
  name: string;
  holdout: boolean;
  value: string;
  cost: string;
  prior: unknown;
  arrive_at: string;
  document: Document;
  /** Listed and not worked out each time, or typing in the first could pass through and take it. */
  own: Part[];
  /** In a combination: which version it has of each part in which it differs from the first. */
  versions?: Record<Part, number>;
  /** It was taken out of a combination. */
  isAlone?: boolean;
}

/**
 * A line such as `subject`, or `style:font`, or a block's id and field, such as `a1:href`.
 * `a1:place` is the block's place, and `a1:paragraphs:2` one paragraph of its text.
 */
export type Part = string;

// No block's id has a space in it.
const STYLE = "the style";
/** Among `versions`: the whole message, without its pictures. */
const MESSAGE = "the message";
export const stylePart = (name: keyof Style): Part => `${STYLE}:${name}`;

export const mailed = (variants: Variant[]) => variants.filter((variant) => !variant.holdout);
export const firstOf = (variants: Variant[]) => mailed(variants)[0] as Variant;

export const followers = (variants: Variant[], variant: Variant) =>
  variant === firstOf(variants) ? mailed(variants).slice(1) : [];

/** The others in the variant's combination. */
const linked = (variants: Variant[], variant: Variant) =>
  variant.versions ? variants.filter((other) => other !== variant && other.versions) : [];

const messageOf = ({ document }: Variant) => [
  document.style,
  ...walk(document.blocks).map((block) => ({
    ...block,
    ...("src" in block && { src: "", alt: "", decorative: false, width: 0 }),
    ...("columns" in block && { columns: block.columns.map((list) => list.length) }),
  })),
];

/** By its version too, or typing in one offer could pass through the other and take it. */
const hasMessageOf = (variant: Variant, other: Variant) =>
  (!other.versions || other.versions[MESSAGE] === variant.versions?.[MESSAGE]) &&
  same(messageOf(other), messageOf(variant));

/** Those that keep what they have when a change to this variant's message reaches the first. */
export const outsiders = (variants: Variant[], variant: Variant) =>
  variant === firstOf(variants)
    ? []
    : followers(variants, firstOf(variants)).filter((other) => !hasMessageOf(variant, other));

/** The others that a change to this variant's message reaches, of those that `takes` it. */
export function reached(variants: Variant[], variant: Variant, takes = (_: Variant) => true) {
  const first = firstOf(variants);
  if (variant === first) return followers(variants, first).filter(takes);
  const alike = mailed(variants).filter(
    (other) => other !== variant && hasMessageOf(variant, other) && takes(other),
  );
  const peers = linked(variants, variant).filter((other) => alike.includes(other));
  return peers.includes(first) ? alike : peers;
}

const isLine = (part: Part) => !part.includes(":");

/** The first has none: it has followers. */
const twins = (variants: Variant[], variant: Variant, part: Part) =>
  (variant === firstOf(variants) ? [] : linked(variants, variant)).filter(
    (other) =>
      other.versions?.[part] === variant.versions?.[part] &&
      (isLine(part) || hasMessageOf(variant, other)),
  );

function locate(variant: Variant, part: Part): [Record<string, unknown> | undefined, string] {
  const [owner = "", field] = part.split(":");
  if (field === undefined) return [variant as unknown as Record<string, unknown>, owner];
  return [owner === STYLE ? variant.document.style : find(variant.document, owner), field];
}

function read(variant: Variant, part: Part): unknown {
  const [holder, field] = locate(variant, part);
  const value = holder?.[field];
  return field === "columns" ? (value as Block[][] | undefined)?.length : value;
}

function write(variant: Variant, part: Part, value: unknown) {
  const [holder, field] = locate(variant, part);
  const block = holder as Block | undefined;
  if (field === "columns" && block?.type === "columns") setColumnCount(block, value as number);
  else if (holder && field in holder) holder[field] = structuredClone(value);
}

const isText = (part: Part) => part.endsWith(":paragraphs");

/** Lists the part as the variant's own or as shared, and a text's paragraphs one by one. */
function claim(first: Variant, variant: Variant, part: Part) {
  const [ofFirst, own] = [read(first, part), read(variant, part)];
  variant.own = variant.own.filter((each) => each !== part && !each.startsWith(`${part}:`));
  if (same(ofFirst, own)) return;
  const positions =
    isText(part) && ofFirst && own ? ownParagraphs(ofFirst as Paragraph[], own as Paragraph[]) : [];
  variant.own.push(part, ...positions.map((at) => `${part}:${at}`));
}

function followText(variant: Variant, part: Part, before: Paragraph[], after: Paragraph[]) {
  const held = ((read(variant, part) ?? []) as Paragraph[]).map((paragraph, at) => ({
    paragraph,
    isOwn: variant.own.includes(`${part}:${at}`),
  }));
  const merged = follow(before, after, held);
  write(
    variant,
    part,
    merged.map(({ paragraph }) => paragraph),
  );
  variant.own = [
    ...variant.own.filter((each) => !each.startsWith(`${part}:`)),
    ...merged.flatMap(({ isOwn }, at) => (isOwn ? `${part}:${at}` : [])),
  ];
}

export function setPart(variants: Variant[], variant: Variant, part: Part, value: unknown) {
  const changed = [variant, ...twins(variants, variant, part)];
  const first = firstOf(variants);
  const spared = changed.includes(first) && !isLine(part) ? outsiders(variants, variant) : [];
  const open = variants.filter((each) => !spared.includes(each));
  for (const each of open) if (changed.includes(each)) setInOne(open, each, part, value);
  for (const other of spared) claim(first, other, part);
  if (part.endsWith(":columns")) markMoved(variants);
}

function setInOne(variants: Variant[], variant: Variant, part: Part, value: unknown) {
  const before = read(variant, part);
  if (before === undefined) return;
  write(variant, part, value);
  for (const other of followers(variants, variant)) {
    if (!other.own.includes(part) && !other.versions?.[part]) write(other, part, value);
    else if (isText(part)) followText(other, part, before as Paragraph[], value as Paragraph[]);
  }
  claim(firstOf(variants), variant, part);
}

export const partsOf = (block: Block): Part[] =>
  Object.keys(block)
    .filter((field) => field !== "id" && field !== "type")
    .map((field) => `${block.id}:${field}`);

export const differing = (first: Variant, variant: Variant, parts: Part[]) =>
  parts.filter((part) => !same(read(first, part), read(variant, part)));

/** For variants as they were stored, and after the first has been removed. */
export function findOwnParts(variants: Variant[]) {
  const first = firstOf(variants);
  const style = (Object.keys(first.document.style) as (keyof Style)[]).map(stylePart);
  first.own = [];
  markMoved(variants);
  for (const variant of followers(variants, first)) {
    unmarkReturned(first, variant);
    const moved = movedIn(variant);
    const shared = walk(variant.document.blocks).filter(({ id }) => find(first.document, id));
    variant.own = [];
    for (const part of [...LINES, ...style, ...shared.flatMap(partsOf)])
      claim(first, variant, part);
    setMoved(variant, moved);
  }
  const all = mailed(variants);
  for (const variant of all.filter(({ versions }) => versions)) {
    const parts = [...LINES, ...style, ...walk(variant.document.blocks).flatMap(partsOf)];
    // Alt text belongs to its picture, even while two pictures have the same.
    const version = (part: Part) =>
      all.findIndex((v) => !differing(v, variant, [part, part.replace(/:alt$/, ":src")]).length);
    const message = all.findIndex((other) => same(messageOf(other), messageOf(variant)));
    variant.versions = Object.fromEntries(
      [[MESSAGE, message], ...parts.map((part) => [part, version(part)])].filter(([, at]) => at),
    );
  }
}

/** Makes these a combination. */
export function link(variants: Variant[], members: Variant[]) {
  for (const variant of mailed(members)) Object.assign(variant, { versions: {}, isAlone: false });
  findOwnParts(variants);
}

/** Which of two swapped neighbours was moved cannot be told afterwards, so it is stored. */
export const storedDocument = (variant: Variant): Document => ({
  ...variant.document,
  moved: movedIn(variant),
});

export function openVariants(stored: Variant[]): Variant[] {
  const variants = stored.map((each) => {
    const { moved = [], ...document } = tidyDocument(each.document);
    const variant: Variant = { ...each, document, own: [] };
    setMoved(variant, moved);
    return variant;
  });
  findOwnParts(variants);
  return variants;
}

/** Gives a variant the first's version of these parts again. */
export function share(variants: Variant[], variant: Variant, parts: Part[]) {
  for (const part of parts) {
    setPart(variants, variant, part, read(firstOf(variants), part));
    for (const each of [variant, ...twins(variants, variant, part)]) delete each.versions?.[part];
  }
}

/** Makes a variant's version of a block everyone's, for a fix that was made in the wrong one. */
export function shareWithAll(variants: Variant[], variant: Variant, block: Block) {
  const first = firstOf(variants);
  if (!find(first.document, block.id)) {
    // Its column may be this variant's own too, and then goes with it.
    const place = placeOf(variant.document, block.id);
    const columns = place && !listAt(first.document, place) && find(variant.document, place.parent);
    if (columns) shareWithAll(variants, variant, columns);
    copyBlock(variants, variant, first, block.id);
    for (const other of followers(variants, first)) copyBlock(variants, first, other, block.id);
    findOwnParts(variants);
  }
  sharePlace(variants, variant, block.id);
  for (const part of differing(first, variant, partsOf(block))) {
    setPart(variants, first, part, read(variant, part));
    share(variants, variant, [part]);
  }
}

/** Gives a variant a block of the first's that it had deleted. */
export function putBack(variants: Variant[], variant: Variant, id: string) {
  for (const each of [variant, ...reached(variants, variant)])
    copyBlock(variants, firstOf(variants), each, id);
}

/** A variant that has changed the block keeps it. */
export function removeBlock(variants: Variant[], variant: Variant, id: string) {
  const hasIt = (other: Variant) => same(find(other.document, id), find(variant.document, id));
  for (const each of [variant, ...reached(variants, variant, hasIt)]) takeOut(each.document, id);
}

/** The other variants whose message a template in this one would take something from. */
export const withOwnMessage = (variants: Variant[], variant: Variant) =>
  followers(variants, variant).filter((other) => {
    const isDifferent = (block: Block) => differing(variant, other, partsOf(block)).length > 0;
    const [ours, theirs] = [walk(variant.document.blocks), walk(other.document.blocks)];
    const isRestyled = !same(variant.document.style, other.document.style);
    return isRestyled || movedIn(other).length > 0 || [...ours, ...theirs].some(isDifferent);
  });

/** A template in the first reaches those that share its message, and with `wipes`, all others. */
export function replaceDocument(
  variants: Variant[],
  variant: Variant,
  template: Document,
  wipes = false,
) {
  const { moved: _, ...document } = template;
  const spared = wipes ? [] : withOwnMessage(variants, variant);
  const alike = reached(variants, variant, (other) => same(other.document, variant.document));
  for (const each of [variant, ...alike, ...followers(variants, variant)]) {
    if (!spared.includes(each))
      Object.assign(each, { document: structuredClone(document), own: [] });
  }
  findOwnParts(variants);
}

export function addVariant(variants: Variant[]): Variant {
  const taken = variants.map(({ name }) => name);
  const name = [..."ABCDEFGHIJKLMNOPQRSTUVWXYZ"].find((letter) => !taken.includes(letter)) ?? "";
  const { versions: _versions, isAlone: _isAlone, ...first } = structuredClone(firstOf(variants));
  const added = { ...first, name, own: [] };
  variants.push(added);
  return added;
}
