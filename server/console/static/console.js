// @ts-check
// Keeps the parts of a page that are marked data-live up to date. The pages work without it.
const interval = 2000;
const toggle = document.querySelector("#live");

/** @param {HTMLInputElement} live */
async function refresh(live) {
  if (live.checked && !document.hidden) {
    const answer = await fetch(location.href).catch(() => null);
    document.body.classList.toggle("offline", !answer?.ok);
    if (answer?.ok) replaceParts(new DOMParser().parseFromString(await answer.text(), "text/html"));
  }
  setTimeout(refresh, interval, live);
}

/** @param {Document} fresh */
function replaceParts(fresh) {
  for (const part of document.querySelectorAll("[data-live]")) {
    const next = fresh.getElementById(part.id);
    const inUse = part.contains(document.activeElement) || getSelection()?.containsNode(part, true);
    if (next && !inUse && !next.isEqualNode(part)) part.replaceWith(next);
  }
}

if (toggle instanceof HTMLInputElement) setTimeout(refresh, interval, toggle);

for (const button of document.querySelectorAll("[data-confirm]")) {
  button.addEventListener("click", (event) => {
    if (!confirm(button.getAttribute("data-confirm") ?? "")) event.preventDefault();
  });
}
