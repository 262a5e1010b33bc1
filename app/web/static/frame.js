// Behaviour that every page has, or can ask for with a data attribute. It runs before the page shows.

// A page can be used before its own scripts have arrived. What was done by then is held for them,
// and they must not write into a field that is still marked `data-held`.
{
  const PATIENCE_MS = 30_000;
  /** @type {{ type: string, target: HTMLInputElement | HTMLButtonElement }[]} */
  let held = [];
  /** @type {{ button: HTMLButtonElement, timer: number } | undefined} */
  let waiting;
  let isPassing = false;
  /** @type {EventTarget | undefined} */
  let posted;
  const loaded = new AbortController();
  const untilLoaded = { capture: true, signal: loaded.signal };

  const withdraw = () => {
    const button = waiting?.button;
    clearTimeout(waiting?.timer);
    if (button) button.ariaBusy = null;
    waiting = undefined;
    return button;
  };
  // If the scripts never come, the form is posted as it would be without them.
  const pass = () => {
    isPassing = true;
    withdraw()?.click();
    isPassing = false;
  };

  /** @param {Event} event */
  const hold = (event) => {
    const { type } = event;
    const element = /** @type {HTMLInputElement} */ (event.target);
    const button = /** @type {HTMLButtonElement} */ (
      element.closest("button:not([popovertarget], [data-copy])")
    );
    const target = type === "click" ? button : element;
    // A form needs no script to be posted, unless it waits behind something that does.
    if (!target || isPassing || (target.type === "submit" && !held.length)) return;
    event.preventDefault();
    event.stopImmediatePropagation();
    if (target.type === "submit") {
      // Of several presses that seemed to do nothing, the last is the one that is meant.
      withdraw();
      waiting = { button, timer: setTimeout(pass, PATIENCE_MS) };
      button.ariaBusy = "true";
      return;
    }
    if (type === "input") target.toggleAttribute("data-held", true);
    held = [...held.filter((old) => old.type !== type || old.target !== target), { type, target }];
  };
  for (const type of ["input", "change", "click"]) addEventListener(type, hold, untilLoaded);

  addEventListener("submit", ({ target }) => (posted = target), untilLoaded);
  addEventListener(
    "beforeunload",
    (event) => {
      withdraw();
      const isLost = held.some(({ type, target }) => type === "input" && target.form !== posted);
      if (isLost) event.preventDefault();
    },
    untilLoaded,
  );

  document.addEventListener("DOMContentLoaded", () => {
    loaded.abort();
    for (const { type, target } of held) {
      target.removeAttribute("data-held");
      if (type === "click") target.click();
      else target.dispatchEvent(new Event(type, { bubbles: true }));
    }
    pass();
  });
}

document.addEventListener(
  "submit",
  (event) => {
    const form = /** @type {HTMLFormElement} */ (event.target);
    const question = event.submitter?.dataset.confirm ?? form.dataset.confirm;
    if (question && !confirm(question)) {
      event.preventDefault();
      event.stopPropagation();
    }
  },
  { capture: true },
);

// A second click would post the form again, and a slow answer needs a sign of life.
addEventListener("submit", (event) => {
  const button = event.submitter;
  const form = /** @type {HTMLFormElement} */ (event.target);
  if (!button || event.defaultPrevented || form.getAttribute("method") !== "post") return;
  if (button.ariaBusy) return event.preventDefault();
  button.ariaBusy = "true";
  const release = () => {
    button.ariaBusy = null;
  };
  // The page stays if the person stops the request, and may come back with the Back button.
  setTimeout(release, 30_000);
  addEventListener("pagehide", release, { once: true });
});

document.addEventListener("click", async (event) => {
  const button = /** @type {Element} */ (event.target).closest("[data-copy]");
  if (!(button instanceof HTMLElement)) return;
  const input = /** @type {HTMLInputElement} */ (document.getElementById(button.dataset.copy));
  input.select();
  // Browsers withhold the clipboard API from pages served without TLS.
  if (navigator.clipboard) await navigator.clipboard.writeText(input.value);
  else document.execCommand("copy");
  button.textContent = "Copied";
});

document.addEventListener("readystatechange", () => {
  if (document.readyState !== "interactive") return;
  /** @type {NodeListOf<HTMLSelectElement>} */
  const zoneChoices = document.querySelectorAll("select[data-guess-zone]");
  for (const select of zoneChoices) {
    const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
    if ([...select.options].some((option) => option.value === zone)) select.value = zone;
  }
  /** @type {HTMLElement} */
  const firstInvalid = document.querySelector("[aria-invalid=true]");
  firstInvalid?.focus();
});
