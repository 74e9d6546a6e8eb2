// Small comforts on every page, each of which also works without them.
document.addEventListener("submit", (event) => {
  const form = event.target;
  if (form.method !== "post") return;
  if (form.ariaBusy) return event.preventDefault();
  form.ariaBusy = "true";
});
const endBusyState = () => {
  for (const form of document.forms) form.ariaBusy = null;
};
addEventListener("pageshow", (event) => event.persisted && endBusyState());
// The Stop button leaves the page as it was, and it must be possible to send the form again.
window.navigation?.addEventListener("navigateerror", endBusyState);

document.querySelector("[aria-invalid]")?.focus();

for (const button of document.querySelectorAll("[data-copy]")) {
  button.addEventListener("click", async () => {
    const source = document.getElementById(button.dataset.copy);
    try {
      await navigator.clipboard.writeText(source.textContent);
      button.textContent = "Copied";
    } catch {
      getSelection().selectAllChildren(source);
      button.textContent = "Selected: copy it by hand";
    }
  });
}

const shownOnce = document.querySelector("[data-shown-once]");
if (shownOnce) {
  // A reload then asks for the key's page instead of posting again, and Back finds no secret.
  history.replaceState(null, "", shownOnce.dataset.shownOnce);
  addEventListener("pagehide", () => shownOnce.querySelector(".secret").remove());
}

const address = new URL(location);
if (address.searchParams.has("done")) {
  for (const name of ["done", "count"]) address.searchParams.delete(name);
  history.replaceState(null, "", address);
}
