// Fills a box's list of suggestions from the server, as the user types.
const TYPING_PAUSE_MS = 200;

for (const box of document.querySelectorAll("[data-suggestions]")) {
  const suggest = async () => {
    const search = box.value;
    // A suggestion has just been chosen.
    if ([...box.list.options].some(({ value }) => value === search)) return;
    const response = await fetch(`${box.dataset.suggestions}?${new URLSearchParams({ search })}`);
    const suggestions = response.ok ? await response.json() : [];
    if (box.value !== search) return;
    // A browser hides a suggestion that lacks the typed text, as one found by its external id does.
    const labelFor = (value) => (value.toLowerCase().includes(search.toLowerCase()) ? "" : search);
    box.list.replaceChildren(...suggestions.map((value) => new Option(labelFor(value), value)));
  };
  let pause;
  box.addEventListener("input", () => {
    clearTimeout(pause);
    // The box works without suggestions too.
    pause = setTimeout(() => suggest().catch(() => {}), TYPING_PAUSE_MS);
  });
}
