// The basket's form: a list to pick sets from, a short address, and settings that can be copied.

const [form, sets] = ["basket", "add-set"].map((id) => document.getElementById(id));

sets.hidden = false;
sets.addEventListener("change", () => {
  form.elements.sets.value = [form.elements.sets.value.trim(), sets.value].filter(Boolean).join(", ");
  sets.value = "";
});

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const given = [...new FormData(form)].filter(([, value]) => value.trim());
  form.querySelector("button").ariaBusy = "true";
  // An address with no settings shows the empty form, so one that chooses nothing says "every set".
  location.assign(`${form.action}?${new URLSearchParams(given.length ? given : { sets: "*" })}`);
});
addEventListener("pageshow", () => (form.querySelector("button").ariaBusy = null));

document.querySelector("[data-copy]")?.addEventListener("click", async ({ target }) => {
  const settings = document.getElementById(target.dataset.copy);
  try {
    await navigator.clipboard.writeText(settings.textContent);
    target.textContent = "Copied";
  } catch {
    // Only a page on HTTPS or on this machine may write to the clipboard.
    getSelection().selectAllChildren(settings);
    target.textContent = "Selected: now copy";
  }
});
