// In a combination, an edit reaches every variant that has the same text in that place.

/** @type {(a: string[], b: string[]) => number} */
function sameAtStart(a, b) {
  let count = 0;
  while (count < a.length && a[count] === b[count]) count++;
  return count;
}

/** @type {(a: string[], b: string[]) => number} */
const sameAtEnd = (a, b) => sameAtStart([...a].reverse(), [...b].reverse());

/**
 * `other` with the edit from `before` to `after`, if it shares the lines or tags that were edited.
 * @param {string} before
 * @param {string} after
 * @param {string} other
 */
export function carried(before, after, other) {
  const [old, fresh, theirs] = [before, after, other].map((text) => text.split(/(?<=[\n>])/));
  const start = sameAtStart(old, fresh);
  const rest = sameAtEnd(old.slice(start), fresh.slice(start));
  const edited = old.slice(start, old.length - rest);
  const isInLine =
    old.length === theirs.length && sameAtStart(edited, theirs.slice(start)) === edited.length;
  let at = start;
  if (!isInLine && sameAtStart(old, theirs) < start + edited.length) {
    if (sameAtEnd(old, theirs) < old.length - start) return other;
    at += theirs.length - old.length;
  }
  theirs.splice(at, edited.length, ...fresh.slice(start, fresh.length - rest));
  return theirs.join("");
}

/** @param {Element[]} cards Each has a tick that says whether it takes part. */
export function shareEdits(cards) {
  /** @type {(card: Element, name: string) => HTMLInputElement} */
  const field = (card, name) => card.querySelector(`[name$=".${name}"]`);
  /** @param {Element} card */
  const isLinked = (card) => !!card.querySelector("[data-linked]:checked");
  /** @param {Element} card */
  const linkedTo = (card) => cards.filter((o) => o !== card && isLinked(o) && isLinked(card));

  for (const name of ["subject", "preheader", "from_name"]) {
    // As on opening, or typing in one could pass through another's text and take it.
    const opened = new Map(cards.map((card) => [card, field(card, name).value]));
    for (const card of cards) {
      field(card, name).addEventListener("input", () => {
        if (!isLinked(card)) opened.set(card, field(card, name).value);
        for (const other of linkedTo(card).filter((o) => opened.get(o) === opened.get(card))) {
          field(other, name).value = field(card, name).value;
        }
      });
    }
  }

  const bodies = new Map(cards.map((card) => [card, field(card, "body").value]));
  for (const card of cards) {
    const [body, format] = [field(card, "body"), field(card, "format")];
    const carry = () => {
      for (const other of linkedTo(card)) {
        if (bodies.get(other) === bodies.get(card)) field(other, "format").value = format.value;
        if (field(other, "format").value !== format.value) continue;
        field(other, "body").value = carried(bodies.get(card), body.value, bodies.get(other));
      }
      for (const each of cards) bodies.set(each, field(each, "body").value);
    };
    for (const control of [body, format]) control.addEventListener("input", carry);
  }
}
