// In a combination, an edit of a message reaches those that are the same but for pictures.
// Between different messages nothing is carried, since any line may be part of an offer.

const PICTURE = /(!\[(?:\\.|[^\\[\]\n])*\]\([^()\n]*\)|<(?:img|mj-image)\s[^<>]*>)/i;

/** @param {string} source */
const picturesOf = (source) => source.split(PICTURE).filter((_, at) => at % 2);

/**
 * Before, between and after its pictures.
 * @param {string} source
 */
const textsOf = (source) => source.split(PICTURE).filter((_, at) => at % 2 === 0);

/** @type {(a: string, b: string) => "all" | "text" | ""} */
const likeness = (a, b) =>
  a === b ? "all" : JSON.stringify(textsOf(a)) === JSON.stringify(textsOf(b)) ? "text" : "";

/** @type {(a: string[], b: string[]) => number} */
function sameAtStart(a, b) {
  let count = 0;
  while (count < a.length && a[count] === b[count]) count++;
  return count;
}

/**
 * `theirs` with the same edit. It keeps its own pictures, and takes nothing of an edit that leaves
 * one of them no place.
 * @type {(before: string, after: string, theirs: string) => string}
 */
export function carried(before, after, theirs) {
  if (!likeness(before, theirs)) return theirs;
  const [old, fresh, pictures] = [before, after, theirs].map(picturesOf);
  const start = sameAtStart(old, fresh);
  const rest = sameAtStart(old.slice(start).reverse(), fresh.slice(start).reverse());
  const [gone, added] = [old, fresh].map((all) => all.slice(start, all.length - rest));
  const isShared = gone.every((picture, at) => picture === pictures[start + at]);
  if (isShared) pictures.splice(start, gone.length, ...added);
  else if (gone.length !== added.length) return theirs;
  return textsOf(after)
    .map((text, at) => text + (pictures[at] ?? ""))
    .join("");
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
  // As with the lines above.
  let opened = new Map(bodies);
  /** @param {Element} card */
  const reachedBy = (card) =>
    linkedTo(card, "body").filter((other) => {
      const [now, then] = [bodies, opened].map((all) => likeness(all.get(card), all.get(other)));
      const isSameFormat = field(other, "format").value === field(card, "format").value;
      return now === then && (now === "all" || (now && isSameFormat));
    });
  const sayReach = () => {
    for (const card of cards) {
      const names = reachedBy(card).map((other) => field(other, "name").value);
      const others = new Intl.ListFormat("en-GB").format(names) || "no other";
      card.querySelector("[data-reach]")?.replaceChildren(`Edits to this message reach ${others}.`);
    }
  };
  for (const card of cards) {
    const [body, format] = [field(card, "body"), field(card, "format")];
    const carry = () => {
      for (const other of reachedBy(card)) {
        field(other, "format").value = format.value;
        field(other, "body").value = carried(bodies.get(card), body.value, bodies.get(other));
      }
      for (const each of cards) {
        if (!isHeld(each, "body")) bodies.set(each, field(each, "body").value);
      }
    };
    for (const control of [body, format]) control.addEventListener("input", carry);
    card.querySelector("[data-linked]")?.addEventListener("input", () => {
      opened = new Map(bodies);
    });
    card.addEventListener("input", sayReach);
  }
  sayReach();
}
