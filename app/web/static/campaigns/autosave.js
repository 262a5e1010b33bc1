// Saves the draft as one types, and shows what the server makes of it.
// Until the server has an edit, the browser keeps a copy and no button leaves the page.
import { drop, fieldsOf, handOver, isContent, isSame, keep, newLines } from "./copies.js";
import { findIn, morph } from "./morph.js";
import { hideNote, showNote } from "./notes.js";
import { autosave, repeat, rescue, revisionIn, submit, withFields } from "./saving.js";

/** @typedef {import("./copies.js").Fields} Fields */
/** @typedef {import("./saving.js").SaveError} SaveError */

const PAUSE_MS = 500;
const RETRY_MS = 4000;
const UNMADE = /^combine\.(subjects|src)$/;

const editor = document.getElementById("editor");
const form = /** @type {HTMLFormElement} */ (document.getElementById("draft"));
// `form.action` is the buttons of that name.
const url = form.getAttribute("action");

let edits = 0;
let answeredEdits = 0;
/** @type {Fields} */
let savedFields = [];
/** @type {Fields | undefined} */
let unanswered;
/** @type {SaveError | undefined} */
let failure;
let isKept = true;
let queue = Promise.resolve();
let timer = 0;
let isLeaving = false;
let isCounting = false;
/** The buttons whose press is still being carried out. */
const pressed = new Set();

const isAnswered = () => edits === answeredEdits;
const isSaved = () => isAnswered() && editor.dataset.saved === "true";
const hasConflict = () => !!document.getElementById("conflict");

/** @param {string} text */
function say(text, isBad = false) {
  const state = document.getElementById("save-state");
  state.textContent = text;
  state.classList.toggle("bad", isBad);
}

function saySaved() {
  const isUnmade = fieldsOf(form).some(([name, text]) => UNMADE.test(name) && text.trim());
  say(isUnmade ? "Variants not made" : "Saved");
}

function keepCopy() {
  const fields = fieldsOf(form);
  if (isSame(fields, savedFields) && !unanswered && !hasConflict()) drop();
  else isKept = keep({ url, fields, unanswered, lines: newLines(fields, savedFields) });
}

/** @param {string} address */
function leave(address) {
  isLeaving = true;
  location.assign(address);
}

/** @param {Record<string, string>} [once] Fields for this post alone, which is never repeated. */
async function send(once) {
  if (isLeaving || (isAnswered() && !once)) return;
  if (unanswered) form.revision.value = await repeat(url, unanswered);
  const [sending, fields] = [edits, fieldsOf(form)];
  unanswered = fields;
  if (!isSaved()) keepCopy();
  const fresh = await autosave(url, withFields(fields, once ?? {}));
  [answeredEdits, unanswered, failure] = [sending, undefined, undefined];
  // An answer offers the boxes of its own search, and knows nothing of those ticked since.
  for (const boxes of form.querySelectorAll(".ticks")) {
    boxes.toggleAttribute("data-keep", !isAnswered());
  }
  morph(editor, fresh);
  hideNote("failure");
  if (editor.dataset.saved === "true") savedFields = fields;
  if (isSaved()) drop();
  else keepCopy();
  const cause = hasConflict() ? "choose one of the versions" : "see the message in red";
  if (isSaved()) saySaved();
  else if (isAnswered()) say(`Not saved: ${cause}`, true);
  fetchCount();
}

/**
 * One at a time, since each needs the revision that the one before it made.
 * @param {Record<string, string>} [once]
 */
function save(once) {
  clearTimeout(timer);
  queue = queue
    .then(() => send(once))
    .catch((error) => {
      failure = error;
      const isFinal = ["launched", "deleted"].includes(error.kind);
      if (isFinal || error.kind === "signedOut") explainFailure();
      if (isAnswered()) return;
      say(`Not saved: ${error.message}`, true);
      clearTimeout(timer);
      if (!isFinal) timer = setTimeout(save, RETRY_MS);
    });
  return queue;
}

/** Also saves what is typed while it waits. */
async function saveAll() {
  do await save();
  while (!isAnswered() && !failure && !isLeaving);
}

/** @param {string} [wanted] The address that a link would have led to. */
function explainFailure(wanted) {
  const kept = isKept ? "This browser keeps it." : "It is only on this page, so keep this open.";
  /** @type {Record<string, () => unknown>} */
  const actions = {};
  let text = `Your edit is not saved: ${failure?.message ?? "see the message in red"}. ${kept}`;
  if (failure?.kind === "launched" || failure?.kind === "deleted") {
    text = `Your edit was not sent: ${failure.message}. ${kept}`;
    actions["Keep it as a new draft"] = async () => {
      const address = await rescue(url, fieldsOf(form));
      drop();
      leave(address);
    };
  }
  if (failure?.kind === "launched") actions["See the campaign"] = () => leave(url);
  if (failure?.kind === "signedOut") {
    text += " It is saved once you have signed in again.";
    actions["Sign in, in a new tab"] = () => open("/sign-in", "_blank", "noopener");
  }
  if (wanted) actions["Leave anyway"] = () => leave(wanted);
  showNote("failure", text, actions);
}

/** A page or a save came without its slow figures. Typing and saving go on meanwhile. */
async function fetchCount() {
  const countedUrl = editor.dataset.counted;
  if (!countedUrl || isCounting || !isSaved()) return;
  const [editsBefore, revision] = [edits, form.revision.value];
  // Sending a test saves too, without an edit.
  const isCurrent = () => edits === editsBefore && form.revision.value === revision;
  isCounting = true;
  try {
    const answer = await fetch(countedUrl);
    if (answer.status >= 500) throw new Error(answer.statusText);
    const fresh = findIn(await answer.text(), "editor");
    await queue;
    // The figures know nothing of a test that was sent meanwhile.
    const trial = document.getElementById("trial-result");
    if (trial) fresh?.querySelector("#trial-result").replaceWith(trial.cloneNode(true));
    if (isCurrent() && !isLeaving) {
      if (fresh && revisionIn(fresh) === revision) morph(editor, fresh);
      else location.replace(countedUrl);
      if (isSaved()) saySaved();
    }
  } catch {
    if (isSaved()) say("Saved, but the figures did not load. Reload the page", true);
  }
  isCounting = false;
  if (!isCurrent()) fetchCount();
}

/** A test that got no answer is never tried again unasked, since it may have gone out. */
async function sendTest() {
  const result = document.getElementById("trial-result");
  /** @type {(textContent: string, className: string) => void} */
  const tell = (textContent, className) =>
    result.replaceChildren(
      Object.assign(document.createElement("p"), { textContent, className, role: "status" }),
    );
  tell("Sending…", "alert info");
  await saveAll();
  if (!isSaved()) return tell("No test was sent, because your edit is not saved.", "alert bad");
  if (!navigator.onLine) return tell("No test was sent: there is no connection.", "alert bad");
  tell("Sending…", "alert info");
  await save({ send_trial: "1" });
  if (!failure) return;
  const outcome = failure.kind === "unanswered" ? "The test may not have gone" : "No test was sent";
  tell(`${outcome}: ${failure.message}.`, "alert bad");
}

async function overwrite() {
  // The revision that is on show, so that a still later one is not overwritten unseen.
  const revision = form.other_revision.value;
  await saveAll();
  if (isAnswered()) {
    form.revision.value = revision;
    edits++;
    await saveAll();
  }
  if (isSaved()) leave(url);
  else if (failure) explainFailure();
}

/**
 * @param {HTMLFormElement} target
 * @param {HTMLButtonElement | null} button
 */
async function press(target, button) {
  const isEnter = button?.id === "save";
  const isTest = isEnter ? document.activeElement === form.trial_to : button?.name === "send_trial";
  if (isTest) return sendTest();
  if (button?.hasAttribute("data-stay")) return save({});
  if (button?.value === "overwrite") return overwrite();
  await saveAll();
  if (isLeaving) return;
  if (button?.hasAttribute("data-discards") && !failure) drop();
  else if (!isAnswered()) return explainFailure();
  else if (hasConflict()) return form.querySelector("#conflict").scrollIntoView(false);
  // The step's own buttons post what is typed, and get it back if it has a mistake.
  else if (!isSaved() && target !== form) return explainFailure();
  else if (button?.value.startsWith("remove_")) drop();
  isLeaving = true;
  handOver();
  const choice = button?.name ? { [button.name]: button.value } : {};
  submit(target.getAttribute("action"), withFields(fieldsOf(target), choice));
}

// By then the visual editor has written its fields, and what was typed early has been counted.
document.addEventListener("DOMContentLoaded", () => {
  if (!isSaved()) return;
  savedFields = fieldsOf(form);
  saySaved();
  fetchCount();
});

form.addEventListener("input", (event) => {
  const target = /** @type {HTMLInputElement} */ (event.target);
  if (!target.name || ["preview_width", "trial_to"].includes(target.name)) return;
  edits++;
  // Someone who types has stopped the page from leaving.
  isLeaving = false;
  if (isContent(target.name)) keepCopy();
  if (!failure) say("Saving…");
  else say(`Not saved: ${failure.message}`, true);
  clearTimeout(timer);
  timer = setTimeout(save, target.matches("select, [type=radio], [type=checkbox]") ? 0 : PAUSE_MS);
});

document.addEventListener("submit", async (event) => {
  event.preventDefault();
  const button = /** @type {HTMLButtonElement} */ (event.submitter);
  if (pressed.has(button)) return;
  pressed.add(button);
  await press(/** @type {HTMLFormElement} */ (event.target), button).finally(() =>
    pressed.delete(button),
  );
});

document.addEventListener("click", async (event) => {
  const target = /** @type {Element} */ (event.target);
  // The first click's test may have gone before the second click comes.
  if (event.detail > 1 && target.closest("[name=send_trial]")) return event.preventDefault();
  const result = document.getElementById("trial-result");
  if (!pressed.size && !target.closest("#trial, #trial-result")) result?.replaceChildren();
  /** @type {HTMLAnchorElement} */
  const link = target.closest("a[href]:not([href^='#'], [target])");
  if (!link || isSaved() || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  const address = link.href;
  if (link.hasAttribute("data-discards")) drop();
  else {
    await saveAll();
    if (!isSaved()) return explainFailure(address);
  }
  leave(address);
});

addEventListener("online", () => save().then(fetchCount));
addEventListener("focus", () => failure && save());
addEventListener("beforeunload", (event) => {
  if (!isLeaving && !isSaved()) event.preventDefault();
});
addEventListener("pageshow", (event) => event.persisted && location.reload());
