// On any page of a campaign, offers what was typed into it and never reached the server.
import { renewToken } from "../http.js";
import { aside, drop, fieldsOf, handOver, isSame, otherCopies, setAside } from "./copies.js";
import { hideNote, showNote } from "./notes.js";
import { autosave, repeat, rescue, submit, withFields } from "./saving.js";

/** @typedef {import("./copies.js").Copy} Copy */

const isDraft = document.querySelector("meta[name=unsaved-scope][data-state=draft]");

/** @type {(key: string, copy: Copy) => Promise<void>} */
async function restore(key, { url, fields, unanswered }) {
  const typed = unanswered
    ? withFields(fields, { revision: await repeat(url, unanswered) })
    : fields;
  if ((await autosave(url, typed)).dataset.saved === "true") {
    drop(key);
    return location.assign(url);
  }
  // The page then shows it with its mistakes, or beside the version that was saved meanwhile.
  handOver(key);
  submit(url, withFields(typed, { action: "save" }));
}

/** @type {(key: string, copy: Copy) => Promise<void>} */
async function restoreCorrection(key, { url, fields }) {
  await renewToken();
  handOver(key);
  submit(
    url,
    withFields(
      fields.filter(([name]) => name !== "seen"),
      { action: "edit" },
    ),
  );
}

/** @type {(key: string, copy: Copy) => Promise<void>} */
async function makeDraft(key, { url, fields }) {
  const address = await rescue(url, fields);
  drop(key);
  location.assign(address);
}

function offerNewest() {
  /** @type {HTMLFormElement} */
  const form = document.querySelector("#draft, #correction");
  for (const [key, copy] of otherCopies()) {
    const isHere = form && copy.url === location.pathname;
    const isCorrection = copy.url.includes("/correct/");
    if (isHere && form.closest("[data-saved=true]") && isSame(copy.fields, fieldsOf(form))) {
      drop(key);
    } else if (isHere || !isCorrection) {
      return offer(key, copy, isCorrection);
    }
  }
  hideNote("offer");
}

/** @type {(key: string, copy: Copy, isCorrection: boolean) => void} */
function offer(key, copy, isCorrection) {
  const when = new Date(copy.at).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  const isLate = !isDraft && !isCorrection;
  const text = isLate
    ? `Your edit of ${when} was not sent: this campaign was launched without it.`
    : `Your edit of ${when} was not saved. This browser has kept it.`;
  const take = isLate ? makeDraft : isCorrection ? restoreCorrection : restore;
  const actions = {
    [isLate ? "Keep it as a new draft" : "Restore it"]: () => take(key, copy),
    "Discard it": () => {
      drop(key);
      offerNewest();
    },
  };
  showNote("offer", text, actions, copy.lines);
}

/** Subjects and pictures wait in the browser until their variants are made. */
function offerUnmade() {
  const unmade = aside("combine");
  if (!unmade || !isDraft || document.getElementById("combine")) return;
  const actions = {
    "Go to Variants": () => location.assign(unmade.url),
    "Discard them": () => {
      setAside("combine");
      hideNote("unmade");
    },
  };
  const text = "Your new subjects or pictures are not variants yet, and would not be sent.";
  showNote("unmade", text, actions, unmade.text.split("\n").filter(Boolean));
}

offerUnmade();
// By then the visual editor has written its fields.
document.addEventListener("DOMContentLoaded", offerNewest);
// The tab whose edit is on offer may still be open, and save it.
addEventListener("storage", ({ newValue }) => {
  if (newValue === null && document.getElementById("offer")) offerNewest();
});
