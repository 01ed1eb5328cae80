// @ts-check
// Has the browser make or use a passkey before a form that needs one is sent.
for (const form of document.querySelectorAll("form")) {
  form.addEventListener("submit", async (event) => {
    const { create, get } = form.dataset;
    const button = /** @type {HTMLButtonElement} */ (event.submitter);
    const field = /** @type {HTMLInputElement} */ (form.querySelector("[name=passkey]"));
    const needed = create || (get && button.value === "approve" && form.querySelector("[data-passkey]:checked"));
    if (!needed || field.value) return;
    event.preventDefault();
    try {
      const credential = await (create
        ? navigator.credentials.create({ publicKey: PublicKeyCredential.parseCreationOptionsFromJSON(JSON.parse(create)) })
        : navigator.credentials.get({ publicKey: PublicKeyCredential.parseRequestOptionsFromJSON(JSON.parse(get ?? "")) }));
      field.value = JSON.stringify(credential);
      form.requestSubmit(button);
    } catch (failure) {
      const problem = /** @type {HTMLElement} */ (form.querySelector("[role=alert]"));
      problem.textContent = `The passkey did not answer. ${failure}`;
      problem.hidden = false;
    }
  });
}
