// The form for several subjects and pictures: its merge fields, and its uploads.
// The draft has none of it until the variants are made, so the browser keeps it until then.
import { api } from "../http.js";
import { aside, setAside } from "./copies.js";
import { mergeTag } from "./snippets.js";

const LEAVES = "a[href]:not([href^='#'], [target]), button[name=action]:not([data-stay])";

const card = document.getElementById("combine");
const subjects = card.querySelector("textarea");
const pictures = document.getElementById("combine-pictures");
const progress = document.getElementById("combine-progress");
const error = document.getElementById("combine-error");
const picker = Object.assign(document.createElement("input"), {
  type: "file",
  multiple: true,
  accept: "image/png,image/jpeg,image/gif,image/webp",
});

/** @type {File[]} The first is on its way. */
const uploads = [];
/** @type {HTMLElement | undefined} What was pressed meanwhile. */
let waiting;

/** @param {string} url */
const fileName = (url) => url.split("/").at(-1);

const isFilled = () => !!(subjects.value.trim() || pictures.children.length);
/** A picture comes and goes without an event of its own. */
const announce = () => subjects.dispatchEvent(new Event("input", { bubbles: true }));

function keep() {
  const rows = [...pictures.children].map((row) =>
    [...row.querySelectorAll("input")].map(({ value }) => value),
  );
  setAside("combine", isFilled() && { url: location.pathname, text: subjects.value, rows });
}

/** @param {{text: string, rows: string[][]}} kept */
function restore({ text, rows }) {
  const had = JSON.parse(card.dataset.subjects);
  const bodies = [...new FormData(subjects.form)].filter(([name]) => name.endsWith(".body")).join();
  const isMade =
    text.split("\n").every((line) => !line.trim() || had.includes(line.trim())) &&
    rows.every(([url]) => bodies.includes(fileName(url)));
  if (isMade) return;
  // Something may have been typed before this script arrived.
  subjects.value = [text, subjects.value].filter(Boolean).join("\n");
  for (const [url, words] of rows) addRow(url, words);
  card.querySelector("details").open = true;
}

/** @param {string} url */
function addRow(url, words = "") {
  const row = /** @type {Element} */ (card.querySelector("template").content.cloneNode(true));
  const [src, alt] = row.querySelectorAll("input");
  [src.value, alt.value] = [url, words];
  row.querySelector("img").src = `/m/i/${fileName(url)}`;
  pictures.append(row);
  return alt;
}

/** @param {File} file */
async function addPicture(file) {
  const data = new FormData();
  data.append("file", file);
  const alt = addRow((await api("POST", card.dataset.imageUrl, data)).url);
  // They may be describing an earlier picture, or typing subjects.
  if (!document.activeElement?.matches("input, textarea")) alt.focus();
  announce();
}

const kept = aside("combine");
if (kept && !subjects.defaultValue && !pictures.children.length) restore(kept);
keep();
card.addEventListener("input", () => {
  keep();
  error.textContent = "";
});

picker.addEventListener("change", async () => {
  const isBusy = uploads.length;
  uploads.push(...picker.files);
  picker.value = "";
  if (isBusy) return;
  /** @type {string[]} */
  const refusals = [];
  for (; uploads.length; uploads.shift()) {
    const [file] = uploads;
    progress.textContent = `Uploading ${file.name}…`;
    await addPicture(file).catch(({ message }) => refusals.push(`${file.name}: ${message}`));
  }
  progress.textContent = "";
  error.textContent = refusals.join(" ");
  if (!refusals.length) waiting?.click();
  waiting = undefined;
});

// Whatever leaves the page waits for the pictures, or they would be lost.
document.addEventListener(
  "click",
  (event) => {
    /** @type {HTMLElement} */
    const control = /** @type {Element} */ (event.target).closest(LEAVES);
    if (!control || !uploads.length || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    event.stopPropagation();
    waiting = control;
    progress.scrollIntoView({ block: "center" });
  },
  { capture: true },
);

// As with Continue, going on makes the variants first.
document.querySelector(".steps").addEventListener("click", (event) => {
  if (!isFilled() || !(/** @type {Element} */ (event.target).closest("[aria-current] ~ li a")))
    return;
  event.preventDefault();
  event.stopPropagation();
  /** @type {HTMLElement} */ (card.querySelector("[value=combine]")).click();
});

card.addEventListener("click", (event) => {
  const button = /** @type {Element} */ (event.target).closest("button");
  if (button?.id === "combine-add") picker.click();
  if (!pictures.contains(button)) return;
  button.closest("li").remove();
  announce();
  document.getElementById("combine-add").focus();
});

card.querySelector("#combine-tools select").addEventListener("change", (event) => {
  const select = /** @type {HTMLSelectElement} */ (event.target);
  subjects.focus();
  // Unlike setting the value, this can be undone.
  if (select.value) document.execCommand("insertText", false, mergeTag(select.value));
  select.value = "";
});
