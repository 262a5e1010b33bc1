// Copies of what was typed into a campaign, which stay in the browser until the server has it.

/** @typedef {[string, string][]} Fields */
/**
 * @typedef {object} Copy
 * @property {string} url Where its form posts.
 * @property {number} at
 * @property {Fields} fields
 * @property {string[]} lines The text in it that the server did not have.
 * @property {Fields} [unanswered] An earlier save that may or may not have arrived.
 */

const NOT_CONTENT =
  /^(csrf_token|revision|other_revision|seen|strict|reader|event|preview_width|trial_to|find_\w+)$/;
const NOT_WORDS = /^(id|type|kind|align|background|font|moved|.*colour)$/;
const HANDED_OVER = "unsaved copy";

const scope = `unsaved ${document.querySelector("meta[name=unsaved-scope]").getAttribute("content")} `;

// After a post that shows the same unsaved text again, the new page carries on with the old copy.
const handedOver = attempt(() => sessionStorage.getItem(HANDED_OVER));
attempt(() => sessionStorage.removeItem(HANDED_OVER));
const isCarriedOn = handedOver?.startsWith(scope) && document.querySelector("[data-saved=false]");

/** Each tab has a copy of its own. */
export const ownKey = isCarriedOn ? handedOver : scope + Math.random().toString(36).slice(2);

/**
 * Storage may be full or switched off.
 * @template T
 * @param {() => T} use
 */
function attempt(use) {
  try {
    return use();
  } catch {
    return undefined;
  }
}

/** @param {HTMLFormElement} form */
export const fieldsOf = (form) =>
  /** @type {Fields} */ ([...new FormData(form)].filter(([name]) => name !== "csrf_token"));

/** @param {string} name */
export const isContent = (name) => !NOT_CONTENT.test(name);

/**
 * A visual message is JSON, whose keys come in any order.
 * @param {Fields} fields
 */
function contentOf(fields) {
  /** @type {(key: string, value: any) => unknown} */
  const sorted = (_, value) =>
    value?.constructor === Object ? Object.fromEntries(Object.entries(value).sort(byName)) : value;
  /** @type {(a: [string, unknown], b: [string, unknown]) => number} */
  const byName = ([a], [b]) => a.localeCompare(b);
  /** @param {string} text */
  const parsed = (text) => (text[0] === "{" && attempt(() => JSON.parse(text, sorted))) || text;
  return fields.filter(([name]) => isContent(name)).map(([name, text]) => [name, parsed(text)]);
}

/** @type {(a: Fields, b: Fields) => boolean} */
export const isSame = (a, b) => JSON.stringify(contentOf(a)) === JSON.stringify(contentOf(b));

/** @type {(value: unknown) => string[]} */
function linesIn(value) {
  if (typeof value === "string") return value.split(/\r?\n/);
  const entries = Object.entries(value ?? {}).filter(([key]) => !NOT_WORDS.test(key));
  return entries.flatMap(([, inner]) => linesIn(inner));
}

/**
 * @param {Fields} fields
 * @param {Fields} saved
 */
export function newLines(fields, saved) {
  /** @param {Fields} of */
  const lines = (of) => new Set(contentOf(of).flatMap(([, value]) => linesIn(value)));
  const known = lines(saved);
  return [...lines(fields)].filter((line) => line.trim() && !known.has(line));
}

/**
 * Returns whether the browser took it.
 * @param {Omit<Copy, "at">} copy
 */
export function keep(copy, key = ownKey) {
  const text = JSON.stringify({ ...copy, at: Date.now() });
  return !!attempt(() => localStorage.setItem(key, text) ?? true);
}

/**
 * Keeps what a page has that is no part of the draft. With no `value`, forgets it.
 * @type {(name: string, value?: unknown) => void}
 */
export const setAside = (name, value) =>
  value
    ? attempt(() => localStorage.setItem(`${name} ${scope}`, JSON.stringify(value)))
    : drop(`${name} ${scope}`);

/** @param {string} name */
export const aside = (name) => attempt(() => JSON.parse(localStorage.getItem(`${name} ${scope}`)));

/**
 * The draft does not say who was taken out of a combination, so the browser remembers.
 * Forgets those that are gone, or a new variant of that name would start alone.
 * @param {string[]} names Of all variants.
 */
export function aloneAmong(names) {
  const alone = names.filter((name) => aside("alone")?.includes(name));
  setAside("alone", alone.length && alone);
  return alone;
}

/**
 * Stores only what this tab changed, since another may have changed the rest.
 * @type {(before: string[], now: string[]) => void}
 */
export function changeAlone(before, now) {
  const changed = [...before, ...now].filter((n) => before.includes(n) !== now.includes(n));
  if (!changed.length) return;
  /** @type {string[]} */
  const stored = aside("alone") ?? [];
  const alone = [
    ...stored.filter((name) => !changed.includes(name)),
    ...now.filter((name) => changed.includes(name)),
  ];
  setAside("alone", alone.length && alone);
}

export const drop = (key = ownKey) => attempt(() => localStorage.removeItem(key));
export const handOver = (key = ownKey) => attempt(() => sessionStorage.setItem(HANDED_OVER, key));

/**
 * Those of other tabs and earlier visits, newest first.
 * @returns {[string, Copy][]}
 */
export function otherCopies() {
  const stored = attempt(() => Object.entries(localStorage)) ?? [];
  /** @type {[string, Copy][]} */
  const found = stored
    .filter(([key]) => key.startsWith(scope) && key !== ownKey)
    .map(([key, text]) => [key, JSON.parse(text)]);
  return found.sort(([, a], [, b]) => b.at - a.at);
}
