// @ts-check
// Asks before a change for good, and has the browser make or use a passkey before a form that needs one is sent.
for (const form of document.querySelectorAll("form")) {
  let asking = false;
  form.addEventListener("submit", async (event) => {
    const { create, get } = form.dataset;
    const button = /** @type {HTMLButtonElement} */ (event.submitter);
    if (button.dataset.confirm && !confirm(button.dataset.confirm)) return event.preventDefault();
    const field = /** @type {HTMLInputElement} */ (form.querySelector("[name=passkey]"));
    const needed = create || (get && button.value === "approve" && form.querySelector("[data-passkey]:checked"));
    if (!needed || field.value) return;
    event.preventDefault();
    if (asking) return; // a double click
    asking = true;
    try {
      const credential = await (create
        ? navigator.credentials.create({ publicKey: PublicKeyCredential.parseCreationOptionsFromJSON(JSON.parse(create)) })
        : navigator.credentials.get({ publicKey: PublicKeyCredential.parseRequestOptionsFromJSON(JSON.parse(get ?? "")) }));
      field.value = JSON.stringify(credential);
      form.requestSubmit(button);
    } catch (failure) {
      const problem = /** @type {HTMLElement} */ (form.querySelector("[data-passkey-problem]"));
      problem.textContent = failure instanceof DOMException && failure.name === "NotAllowedError"
        ? "The passkey was cancelled, or could not check that it is you. Nothing has changed, so you can try again."
        : "This browser could not use a passkey here. Nothing has changed. Try again, or use another browser.";
      problem.hidden = false;
    }
    asking = false;
  });
}
