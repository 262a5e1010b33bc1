// A correction is saved only once it is confirmed, so until then the browser keeps what is typed.
import { fieldsOf, handOver, keep, newLines } from "./copies.js";

const form = /** @type {HTMLFormElement} */ (document.getElementById("correction"));

let isEdited = false;
/** @type {import("./copies.js").Fields} */
let saved = [];

// By then the visual editor has written its fields.
document.addEventListener("DOMContentLoaded", () => {
  if (form.dataset.saved === "true" && !isEdited) saved = fieldsOf(form);
});

form.addEventListener("input", () => {
  isEdited = true;
  const fields = fieldsOf(form);
  keep({ url: location.pathname, fields, lines: newLines(fields, saved) });
});
form.addEventListener("submit", () => handOver());
