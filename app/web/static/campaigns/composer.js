// The writing tools of a variant, and messages that follow the first variant's.
import { api } from "../http.js";
import { aloneAmong, changeAlone } from "./copies.js";
import { shareEdits } from "./sharing.js";
import { mergeTag, snippet } from "./snippets.js";

/**
 * @typedef {object} Message
 * @property {Element} card
 * @property {HTMLTextAreaElement} body
 * @property {HTMLSelectElement} format
 * @property {HTMLInputElement | null} follows
 */

const cards = document.getElementById("variant-cards");
/** @type {Message[]} */
const messages = [...cards.querySelectorAll("[data-message]")].map((card) => ({
  card,
  body: card.querySelector("textarea"),
  format: card.querySelector("[data-format-choice]"),
  follows: card.querySelector("[data-follows]"),
}));
const [first] = messages;
const starterBodies = [...cards.querySelectorAll("[data-body]")].map((option) =>
  option.getAttribute("data-body"),
);

/**
 * @param {HTMLInputElement | HTMLTextAreaElement} field
 * @param {string} text
 */
function write(field, text, next = "") {
  const start = field.selectionStart;
  field.focus();
  // Unlike setting the value, this can be undone.
  document.execCommand("insertText", false, text);
  if (next)
    field.setSelectionRange(start + text.indexOf(next), start + text.indexOf(next) + next.length);
}

/**
 * @param {Message} message
 * @param {string} tool
 * @param {string} [url]
 */
function useTool({ body, format }, tool, url) {
  const selected = body.value.slice(body.selectionStart, body.selectionEnd);
  const { text, next } = snippet(format.value, tool, selected, url);
  write(body, text, next);
}

/** @param {Message} message */
function mayReplace({ body }) {
  const isOwnWork = body.value.trim() && !starterBodies.includes(body.value);
  return !isOwnWork || confirm("Replace the message that is written here?");
}

/**
 * @param {Message} message
 * @param {DOMStringMap} starter
 */
function useStarter(message, { format, body }) {
  if (!mayReplace(message)) return;
  message.format.value = format;
  message.body.select();
  write(message.body, body);
  message.body.setSelectionRange(0, 0);
  message.body.scrollTop = 0;
}

/**
 * @param {Message} message
 * @param {File} file
 */
async function uploadImage(message, file) {
  const error = message.card.querySelector("[data-image-error]");
  const limit = Number(cards.dataset.imageLimit);
  const data = new FormData();
  data.append("file", file);
  try {
    if (file.size > limit) throw new Error(`An image may be up to ${limit / 1024 ** 2} MB.`);
    useTool(message, "image", (await api("POST", cards.dataset.imageUrl, data)).url);
    error.textContent = "";
  } catch (refusal) {
    error.textContent = /** @type {Error} */ (refusal).message;
  }
}

/** @param {Message} message */
async function saveTemplate({ card, body, format }) {
  const name = prompt("Name of the template");
  if (name === null) return;
  const template = { name, format: format.value, body: body.value };
  card.querySelector("[data-template-state]").textContent = await api(
    "POST",
    cards.dataset.templateUrl,
    template,
  ).then(
    () => `Saved as the template “${name}”.`,
    (refusal) => refusal.message,
  );
}

/** @param {Message} message */
function copyFirstTo({ body, format }) {
  body.value = first.body.value;
  format.value = first.format.value;
}

/** @param {Message} message */
function keepInStep(message) {
  for (const control of [message.body, message.format]) {
    control.addEventListener("input", () => {
      if (message.follows) message.follows.checked = false;
      if (message !== first) return;
      for (const other of messages) {
        if (other.follows?.checked && !other.body.hasAttribute("data-held")) copyFirstTo(other);
      }
    });
  }
  message.follows?.addEventListener("change", () => {
    message.follows.checked &&= message.body.value === first.body.value || mayReplace(message);
    if (!message.follows.checked) return;
    copyFirstTo(message);
    first.body.dispatchEvent(new Event("input", { bubbles: true }));
  });
}

/** @param {Message} message */
function equip(message) {
  const { card } = message;
  /** @type {HTMLInputElement} */
  const picker = card.querySelector("input[type=file]");
  /** @type {HTMLInputElement | HTMLTextAreaElement} */
  let lastWrittenIn = message.body;
  card.addEventListener("focusin", (event) => {
    const target = /** @type {HTMLInputElement} */ (event.target);
    if (target.matches("textarea, [data-merges]")) lastWrittenIn = target;
  });
  card.addEventListener("click", ({ target }) => {
    const tool = /** @type {Element} */ (target).closest("[data-tool]")?.getAttribute("data-tool");
    if (tool === "image") picker.click();
    else if (tool === "template") saveTemplate(message);
    else if (tool) useTool(message, tool);
  });
  card.querySelector(".toolbar").addEventListener("change", (event) => {
    const target = /** @type {HTMLInputElement | HTMLSelectElement} */ (event.target);
    if (target === message.format || !target.value) return;
    if (target === picker) uploadImage(message, picker.files[0]);
    else if (target.matches("[data-starter]"))
      useStarter(message, /** @type {HTMLSelectElement} */ (target).selectedOptions[0].dataset);
    else write(lastWrittenIn, mergeTag(target.value));
    target.value = "";
  });
  keepInStep(message);
}

function rememberUnticked() {
  const variants = messages.map(({ card }) => {
    /** @type {HTMLInputElement[]} */
    const [name, tick] = [...card.querySelectorAll("input")].filter((input) =>
      input.matches("[name$='.name'], [data-linked]"),
    );
    return { name, tick };
  });
  const alone = aloneAmong(variants.map(({ name }) => name.defaultValue));
  for (const { name, tick } of variants)
    if (tick && alone.includes(name.defaultValue)) tick.checked = false;
  // Not what is unticked now, which may have been done before this script arrived.
  let before = variants
    .filter(({ name, tick }) => tick?.defaultChecked && alone.includes(name.defaultValue))
    .map(({ name }) => name.defaultValue);
  cards.addEventListener("input", () => {
    const now = variants
      .filter(({ tick }) => tick?.defaultChecked && !tick.checked)
      .map(({ name }) => name.value);
    changeAlone(before, now);
    before = now;
  });
}

messages.forEach(equip);
rememberUnticked();
shareEdits(messages.map(({ card }) => card));
