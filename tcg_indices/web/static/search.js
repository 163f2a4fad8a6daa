// Suggests the best matches while one types. Enter with none chosen shows all results.

const form = document.getElementById("search");
const [input, list] = [form.elements.q, document.getElementById("suggestions")];
let asking, typing, chosen = -1;

const element = (tag, properties) => Object.assign(document.createElement(tag), properties);

const remark = (textContent) => element("li", { className: "nothing", role: "presentation", textContent });

function option({ kind, name, detail, url }, at) {
  const [item, link] = [element("li", { role: "presentation" }), element("a", { href: url, role: "option", id: `match-${at}`, tabIndex: -1 })];
  link.append(
    element("span", { className: "name", textContent: name }),
    element("span", { className: "tag", textContent: kind }),
    element("span", { className: "detail", textContent: detail }),
  );
  item.append(link);
  return item;
}

function show(items) {
  list.replaceChildren(...items);
  list.hidden = !items.length;
  input.ariaExpanded = !list.hidden;
  choose(-1);
}

function choose(at) {
  chosen = at;
  list.querySelectorAll("a").forEach((link, place) => {
    link.ariaSelected = place === at;
    if (place === at) link.scrollIntoView({ block: "nearest" });
  });
  input.setAttribute("aria-activedescendant", at < 0 ? "" : `match-${at}`);
}

function close() {
  clearTimeout(typing);
  asking?.abort();
  show([]);
}

async function suggest() {
  if (!input.value.trim()) return close();
  asking?.abort();
  asking = new AbortController();
  try {
    const answer = await fetch(`/api/search?${new URLSearchParams({ q: input.value })}`, asking);
    const found = answer.ok ? await answer.json() : [];
    const corrected = Object.entries(found[0]?.corrections ?? {}).map(([typed, used]) => remark(`Searched for “${used}” in place of “${typed}”.`));
    show(found.length ? [...corrected, ...found.map(option)] : [remark("Nothing matches.")]);
  } catch {
    // A newer search replaced this one, or the server is away and Enter will say so.
  }
}

input.addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(suggest, 80);
});

input.addEventListener("keydown", (event) => {
  const links = list.querySelectorAll("a");
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (step) choose(((chosen + 1 + step + links.length + 1) % (links.length + 1)) - 1);
  else if (event.key === "Enter" && chosen >= 0) links[chosen].click();
  else if (event.key === "Escape" && !list.hidden) close();
  else return;
  event.preventDefault();
});

// The field keeps the focus, so that the list is still there when the click lands.
list.addEventListener("mousedown", (event) => event.preventDefault());
input.addEventListener("blur", close);
