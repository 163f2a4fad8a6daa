// A card's page: adds the card to the collection, and drops a picture that does not load.

import { readFields, readRows, writeRows } from "./kept.js";

const picture = document.getElementById("picture");
if (picture?.complete && !picture.naturalWidth) picture.remove();
picture?.addEventListener("error", () => picture.remove());

const form = document.getElementById("own");
const card = form && JSON.parse(form.dataset.card);

function attempt(change) {
  const status = form.querySelector("[role=status]");
  try {
    change?.();
    const same = readRows().filter((row) => ["printing_id", "grader", "grade"].every((name) => String(row?.[name]) === String(card[name])));
    const copies = same.reduce((sum, row) => sum + Number(row.quantity ?? 1), 0);
    status.textContent = copies ? `You have ${copies.toLocaleString("en")} in this grade.` : "";
  } catch (error) {
    status.textContent = error.message;
  }
}

if (form) {
  attempt();
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    attempt(() => writeRows([...readRows(), { ...card, ...readFields(form) }]));
  });
}
