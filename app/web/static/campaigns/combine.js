// The form for several subjects and pictures: its merge fields, and its uploads.
import { api } from "../http.js";
import { mergeTag } from "./snippets.js";

const card = document.getElementById("combine");
const subjects = card.querySelector("textarea");
const pictures = document.getElementById("combine-pictures");
const picker = Object.assign(document.createElement("input"), {
  type: "file",
  multiple: true,
  accept: "image/png,image/jpeg,image/gif,image/webp",
});

/** @param {File} file */
async function addPicture(file) {
  const data = new FormData();
  data.append("file", file);
  const { url } = await api("POST", card.dataset.imageUrl, data);
  const row = /** @type {Element} */ (card.querySelector("template").content.cloneNode(true));
  const [src, alt] = row.querySelectorAll("input");
  src.value = url;
  row.querySelector("img").src = `/m/i/${url.split("/").at(-1)}`;
  pictures.append(row);
  alt.focus();
}

picker.addEventListener("change", async () => {
  const refusals = [];
  for (const file of [...picker.files]) {
    await addPicture(file).catch(({ message }) => refusals.push(`${file.name}: ${message}`));
  }
  document.getElementById("combine-error").textContent = refusals.join(" ");
  picker.value = "";
});

card.addEventListener("click", (event) => {
  const button = /** @type {Element} */ (event.target).closest("button");
  if (button?.id === "combine-add") picker.click();
  if (!pictures.contains(button)) return;
  button.closest("li").remove();
  document.getElementById("combine-add").focus();
});

card.querySelector("#combine-tools select").addEventListener("change", (event) => {
  const select = /** @type {HTMLSelectElement} */ (event.target);
  subjects.focus();
  // Unlike setting the value, this can be undone.
  if (select.value) document.execCommand("insertText", false, mergeTag(select.value));
  select.value = "";
});
