// Posts a step's fields, and says what became of them.
import { csrfToken, renewToken } from "../http.js";
import { findIn } from "./morph.js";

/** @typedef {import("./copies.js").Fields} Fields */

const TIMEOUT_MS = 60_000;
const CAUSES = {
  unanswered: "there is no connection",
  signedOut: "you are signed out",
  launched: "the campaign was launched elsewhere",
  deleted: "the draft was deleted elsewhere",
  refused: "the server refused it",
};

export class SaveError extends Error {
  /** @param {keyof typeof CAUSES} kind */
  constructor(kind, message = CAUSES[kind]) {
    super(message);
    this.kind = kind;
  }
}

/**
 * @param {Fields} fields
 * @param {Record<string, string>} changes
 * @returns {Fields}
 */
export const withFields = (fields, changes) => [
  ...fields.filter(([name]) => !(name in changes)),
  ...Object.entries(changes),
];

/** @param {Element} editor */
export const revisionIn = (editor) => editor.querySelector("[name=revision]").getAttribute("value");

/**
 * @param {string} url
 * @param {Fields} fields
 */
async function fetchPage(url, fields, mayRenew = true) {
  const body = new URLSearchParams(withFields(fields, { csrf_token: csrfToken() }));
  const response = await fetch(url, {
    method: "POST",
    body,
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (response.status === 400 && mayRenew && (await renewToken())) {
    return fetchPage(url, fields, false);
  }
  return { response, html: await response.text() };
}

/** @type {(url: string, fields: Fields) => ReturnType<typeof fetchPage>} */
const answerTo = (url, fields) =>
  fetchPage(url, fields).catch(() => {
    throw new SaveError("unanswered");
  });

/**
 * The editor of the page that answers. Throws a SaveError if there is none.
 * @param {string} url
 * @param {Fields} fields
 */
export async function post(url, fields) {
  const { response, html } = await answerTo(url, fields);
  return findIn(html, "editor") ?? fail(response, html);
}

/** @type {(response: Response, html: string) => never} */
function fail(response, html) {
  const { redirected, status } = response;
  if (redirected) {
    const isLaunched = new URL(response.url).pathname.startsWith("/campaigns");
    throw new SaveError(isLaunched ? "launched" : "signedOut");
  }
  if (status === 400) throw new SaveError("signedOut");
  // A proxy that has lost the server may answer 404 too.
  if (status === 404 && findIn(html, "content")) throw new SaveError("deleted");
  if (status > 500) throw new SaveError("unanswered", `the server does not answer (${status})`);
  throw new SaveError("refused", `${CAUSES.refused} (${status})`);
}

/** @type {(url: string, fields: Fields) => Promise<HTMLElement>} */
export const autosave = (url, fields) => post(url, withFields(fields, { action: "autosave" }));

/**
 * Repeats a save whose answer was lost, so that the next one does not take it for someone else's.
 * Returns the revision to go on from.
 * @param {string} url
 * @param {Fields} fields
 */
export const repeat = (url, fields) =>
  autosave(url, withFields(fields, { again: "1" })).then(revisionIn, (error) => {
    if (error.kind !== "refused") throw error;
    return new URLSearchParams(fields).get("revision");
  });

/**
 * Leaves the page by posting these fields.
 * @param {string} url
 * @param {Fields} fields
 */
export function submit(url, fields) {
  const form = Object.assign(document.createElement("form"), { method: "post", action: url });
  for (const [name, value] of withFields(fields, { csrf_token: csrfToken() })) {
    form.append(Object.assign(document.createElement("input"), { type: "hidden", name, value }));
  }
  document.body.appendChild(form).submit();
}

/**
 * Makes a new draft of them, and returns its address.
 * @param {string} url
 * @param {Fields} fields
 */
export async function rescue(url, fields) {
  const { response, html } = await answerTo(`${url}/rescue`, fields);
  return response.status === 201 ? response.headers.get("Location") : fail(response, html);
}
