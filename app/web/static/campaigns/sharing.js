// In a combination, an edit reaches every variant that has the same text in that place.
// A new line reaches only those with the same message, since it may be part of an offer.

/** @type {(a: string[], b: string[]) => number} */
function sameAtStart(a, b) {
  let count = 0;
  while (count < a.length && a[count] === b[count]) count++;
  return count;
}

/** @type {(a: string[], b: string[]) => number} */
const sameAtEnd = (a, b) => sameAtStart([...a].reverse(), [...b].reverse());

const MARKDOWN_PICTURE = /(!\[[^[\]\n]*\]\([^()\n]*\))/;

/**
 * Markdown's pictures, lines and tags. Pictures go first, or a tag that is still open takes them.
 * @param {string} text
 */
const piecesOf = (text) =>
  text
    .split(MARKDOWN_PICTURE)
    .flatMap((piece, at) => (at % 2 ? piece : piece.split(/(\n|<[^<>\n]*>?)/)))
    .filter(Boolean);

/** @param {string} text */
const wordingOf = (text) =>
  text
    .replace(new RegExp(MARKDOWN_PICTURE, "g"), "")
    .replace(/<(img|mj-image)\s[^<>]*>/gi, "")
    .trim();

/**
 * How many characters are alike at the start, and the pieces of each between the ends that are alike.
 * @type {(a: string, b: string) => [number, string[], string[]]}
 */
function middles(a, b) {
  const [one, other] = [piecesOf(a), piecesOf(b)];
  const start = sameAtStart(one, other);
  const rest = sameAtEnd(one.slice(start), other.slice(start));
  const [x, y] = [one, other].map((pieces) => pieces.slice(start, pieces.length - rest));
  return [one.slice(0, start).join("").length, x, y];
}

/** @typedef {{from: number, to: number, theirs: string}} Gap Where another source has other text. */

/** @type {(mine: string, theirs: string, offset?: number) => Gap[]} */
function gapsBetween(mine, theirs, offset = 0) {
  const [start, own, other] = middles(mine, theirs);
  const [x, y] = own.length === other.length ? [own, other] : [[own.join("")], [other.join("")]];
  let to = offset + start;
  const all = x.map((piece, at) => {
    to += piece.length;
    return { from: to - piece.length, to, theirs: y[at] };
  });
  return all.filter((_, at) => x[at] !== y[at]);
}

/** @type {(text: string, gaps: Gap[], from?: number, to?: number) => string} */
const filled = (text, gaps, from = 0, to = text.length) =>
  gaps.map((gap, at) => text.slice(gaps[at - 1]?.to ?? from, gap.from) + gap.theirs).join("") +
  text.slice(gaps.at(-1)?.to ?? from, to);

/**
 * Carries the edits of one source to another, except where the two differ. Those places are
 * remembered, or a picture that is deleted and put back would look like a new one for both.
 */
export class Pair {
  /**
   * @param {string} mine
   * @param {string} theirs
   */
  constructor(mine, theirs) {
    this.mine = mine;
    this.theirs = theirs;
    /** @type {Gap[]} */
    this.gaps = gapsBetween(mine, theirs);
    /** What was cut from a gap is this source's own wherever it is pasted. */
    this.cut = new Set();
    /** @type {{at: number, text: string}[]} What both lost, and both get if it is put back. */
    this.deleted = [];
  }

  /**
   * Returns the other source.
   * @param {string} after
   */
  edit(after) {
    const [start, old, fresh] = middles(this.mine, after);
    const [end, growth] = [start + old.join("").length, after.length - this.mine.length];
    /** @param {Gap} gap */
    const isTouched = ({ from, to }) =>
      (start < to && end > from) || (start === to && end === from);
    const [touched, spared] = [this.gaps.filter(isTouched), this.gaps.filter((g) => !isTouched(g))];
    if (touched.length && !fresh.length)
      for (const piece of old) if (!this.theirs.includes(piece)) this.cut.add(piece);
    let gaps = this.foundAgain(touched, fresh, start, end);
    const [gone, added] = [old.join("").trim(), fresh.join("")];
    const pasted = added.length > 1 && added.trim();
    const isPutBack = this.deleted.some(({ at, text }) => at === start || text === pasted);
    const isNew = added && !gone && !isPutBack && this.isForOneMessage(start, added);
    this.deleted = this.deleted
      .filter(({ at }) => !added || at !== start)
      .map(({ at, text }) => ({ at: at > start ? Math.max(start, at + growth) : at, text }));
    if (gone && !added && !touched.length) this.deleted.push({ at: start, text: gone });
    if (!gaps || (!touched.length && (isNew || fresh.some((piece) => this.cut.has(piece))))) {
      const [from, to] = [Math.min(start, touched[0]?.from ?? end), touched.at(-1)?.to ?? end];
      const theirs = filled(this.mine, touched, from, Math.max(to, end));
      const whole = { from, to: Math.max(to, end) + growth, theirs };
      gaps = gapsBetween(after.slice(from, whole.to), theirs, from);
      // Typing may pass through the other's text.
      if (!gaps.length) gaps = [whole];
    }
    const later = spared.filter(({ from }) => from >= end);
    this.gaps = [
      ...spared.slice(0, spared.length - later.length),
      ...gaps,
      ...later.map((gap) => ({ ...gap, from: gap.from + growth, to: gap.to + growth })),
    ];
    [this.mine, this.theirs] = [after, filled(after, this.gaps)];
    return this.theirs;
  }

  /**
   * Between messages that differ in more than pictures, only a line that both have takes more text.
   * @type {(at: number, added: string) => boolean}
   */
  isForOneMessage(at, added) {
    const start = this.mine.slice(0, at).lastIndexOf("\n") + 1;
    const [line] = this.mine.slice(start).split("\n", 1);
    const differs = this.gaps.some(({ from, to }) => from < start + line.length && to > start);
    const isInSharedLine = line.trim() && !differs && !added.includes("\n");
    return !isInSharedLine && wordingOf(this.mine) !== wordingOf(this.theirs);
  }

  /**
   * The gaps in their new places, if what was pasted over them holds each once, as it was.
   * @type {(gaps: Gap[], fresh: string[], start: number, end: number) => Gap[] | undefined}
   */
  foundAgain(gaps, fresh, start, end) {
    const text = fresh.join("");
    /** @type {Gap[]} */
    const found = [];
    for (const { from, to, theirs } of gaps) {
      const own = this.mine.slice(from, to);
      const at = text.indexOf(own);
      const isWhole = from >= start && to <= end && fresh.includes(own);
      if (!isWhole || at !== text.lastIndexOf(own) || start + at < found.at(-1)?.to) return;
      found.push({ from: start + at, to: start + at + own.length, theirs });
    }
    return found;
  }
}

/** @param {Element[]} cards Each has a tick that says whether it takes part. */
export function shareEdits(cards) {
  /** @type {(card: Element, name: string) => HTMLInputElement} */
  const field = (card, name) => card.querySelector(`[name$=".${name}"]`);
  /** @param {Element} card */
  const isLinked = (card) => !!card.querySelector("[data-linked]:checked");
  /** @type {(card: Element, name: string) => boolean} */
  const isHeld = (card, name) => field(card, name).hasAttribute("data-held");
  /** @type {(card: Element, name: string) => Element[]} */
  const linkedTo = (card, name) =>
    cards.filter((o) => o !== card && isLinked(o) && isLinked(card) && !isHeld(o, name));

  for (const name of ["subject", "preheader", "from_name"]) {
    // As on opening, or typing in one could pass through another's text and take it.
    const opened = new Map(cards.map((card) => [card, field(card, name).defaultValue]));
    for (const card of cards) {
      field(card, name).addEventListener("input", () => {
        if (!isLinked(card)) opened.set(card, field(card, name).value);
        for (const other of linkedTo(card, name)) {
          if (opened.get(other) !== opened.get(card)) continue;
          field(other, name).value = field(card, name).value;
        }
      });
    }
  }

  const bodies = new Map(cards.map((card) => [card, field(card, "body").defaultValue]));
  for (const card of cards) {
    const [body, format] = [field(card, "body"), field(card, "format")];
    /** @type {Map<Element, Pair>} */
    const pairs = new Map();
    const carry = () => {
      for (const other of linkedTo(card, "body")) {
        const [mine, theirs, pair] = [bodies.get(card), bodies.get(other), pairs.get(other)];
        if (mine === theirs) field(other, "format").value = format.value;
        if (field(other, "format").value !== format.value) continue;
        if (pair?.mine !== mine || pair.theirs !== theirs) pairs.set(other, new Pair(mine, theirs));
        field(other, "body").value = pairs.get(other).edit(body.value);
      }
      for (const each of cards) {
        if (!isHeld(each, "body")) bodies.set(each, field(each, "body").value);
      }
    };
    for (const control of [body, format]) control.addEventListener("input", carry);
  }
}
