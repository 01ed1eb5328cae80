// @ts-check
// Keeps the parts of a page that are marked data-live up to date, asks before a change, and copies.
const interval = 2000;
const here = document.querySelector("main")?.dataset.here ?? location.href;
const toggle = document.querySelector("#live");
const pauseMark = Object.assign(document.createElement("span"), { className: "pill caution", role: "status" });

/** @param {HTMLInputElement} live */
async function refresh(live) {
  if (live.checked && !document.hidden) {
    const answer = await fetch(here).catch(() => null);
    if (answer?.redirected || answer?.status === 401) return location.replace(here); // the sign-in has ended
    const page = answer?.ok ? await answer.text().catch(() => "") : "";
    document.body.classList.toggle("offline", !page);
    if (page) sayPaused(live, replaceParts(new DOMParser().parseFromString(page, "text/html")));
    else sayPaused(live, document.querySelector(".when-offline") ? "" : "not updating: the gateway does not answer");
  }
  setTimeout(refresh, interval, live);
}

/** @param {HTMLInputElement} live @param {string} why */
function sayPaused(live, why) {
  if (pauseMark.textContent === why) return;
  pauseMark.textContent = why;
  if (why) (live.closest("label") ?? live).after(pauseMark);
  else pauseMark.remove();
}

/** Returns why a part that has changed was left as it is, or "". @param {Document} fresh */
function replaceParts(fresh) {
  let paused = "";
  for (const part of document.querySelectorAll("[data-live]")) {
    const next = fresh.getElementById(part.id);
    if (!next || contentOf(next) === contentOf(part)) continue;
    const why = whyInUse(part);
    if (why) paused = why;
    else part.replaceWith(next);
  }
  return paused;
}

/** Leaves out the fields that differ on every load. @param {Element} part */
function contentOf(part) {
  const copy = /** @type {Element} */ (part.cloneNode(true));
  for (const field of copy.querySelectorAll("[name=nonce], [name=form_token]")) field.remove();
  return copy.outerHTML;
}

/** @param {Element} part */
function whyInUse(part) {
  const selection = getSelection();
  if (selection && !selection.isCollapsed && selection.containsNode(part, true)) return "paused while text is selected";
  if (part.querySelector(":focus-visible")) return "paused while the focus is in the list";
  // What someone may be about to approve, or is still writing, is never swapped.
  const fields = /** @type {NodeListOf<HTMLInputElement>} */ (part.querySelectorAll("input, textarea"));
  const held = part.getAttribute("data-live") === "hold" && part.childElementCount > 0;
  const inForm = part.querySelector(".problem") || [...fields].some((field) => field.value !== field.defaultValue);
  return held || inForm ? "paused: reload to see what has changed" : "";
}

if (toggle instanceof HTMLInputElement) {
  setTimeout(refresh, interval, toggle);
  toggle.addEventListener("change", () => sayPaused(toggle, ""));
}

/** The second click of a slow double click meets the next page, where another row's button may have moved up.
 * @param {MouseEvent} click */
function isLateSecondClick(click) {
  const [x, y, at] = JSON.parse(sessionStorage.getItem("click") ?? "[0,0,0]");
  if (at < performance.timeOrigin && Date.now() - at < 1500 && Math.hypot(click.x - x, click.y - y) < 5) return true;
  sessionStorage.setItem("click", JSON.stringify([click.x, click.y, Date.now()]));
  return false;
}

/** @param {HTMLButtonElement} button */
async function copy(button) {
  const text = /** @type {Element} */ (button.previousElementSibling);
  try {
    await navigator.clipboard.writeText(text.textContent ?? "");
    button.textContent = "Copied";
  } catch {
    getSelection()?.selectAllChildren(text); // a page on plain HTTP has no clipboard
    button.textContent = "Selected: now copy it";
  }
}

document.addEventListener("click", (event) => {
  const button = event.target instanceof Element ? event.target.closest("button") : null;
  if (!button) return;
  if (button.dataset.copy !== undefined) copy(button);
  else if (button.dataset.confirm !== undefined) {
    if (!confirm(button.dataset.confirm)) event.preventDefault();
  } else if (button.form?.method === "post" && event.detail > 0 && isLateSecondClick(event)) event.preventDefault();
});

// A change is confirmed once, and not again by a reload or a copied link.
const address = new URL(location.href);
if (address.searchParams.has("done")) {
  address.searchParams.delete("done");
  addEventListener("load", () => history.replaceState(null, "", address));
}

// A page that comes back from the browser's cache has forms that count as sent.
addEventListener("pageshow", (event) => {
  if (event.persisted) location.replace(here);
});
