// A term explains itself where it stands. Without this script, it links to the list of terms.

const tip = Object.assign(document.createElement("div"), { id: "tip", role: "status", hidden: true });
document.body.append(tip);

document.addEventListener("click", (event) => {
  const term = event.target.closest("a.term");
  tip.hidden = !term || (!tip.hidden && tip.textContent === term.title);
  if (!term) return;
  event.preventDefault();
  tip.textContent = term.title;
  const { left, bottom } = term.getBoundingClientRect();
  tip.style.left = `${Math.max(8, Math.min(left, document.documentElement.clientWidth - tip.offsetWidth - 8))}px`;
  tip.style.top = `${bottom + scrollY + 6}px`;
});

document.addEventListener("keydown", ({ key }) => {
  if (key === "Escape") tip.hidden = true;
});
