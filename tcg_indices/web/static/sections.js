// A section's links and forms lead to a page of its own. This loads that page's section in place.

const loading = new Map();

async function load(section, url) {
  loading.get(section.id)?.abort();
  const request = new AbortController();
  loading.set(section.id, request);
  section.ariaBusy = "true";
  try {
    const answer = await fetch(url, { signal: request.signal });
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    const fresh = page.getElementById(section.id);
    if (fresh) replace(section, fresh, url);
    else complain(section, page.getElementById("failure")?.textContent ?? "The server failed.");
  } catch {
    if (!request.signal.aborted) complain(section, "The server does not answer.");
  }
}

function replace(section, fresh, url) {
  const focused = section.contains(document.activeElement) && document.activeElement;
  const across = section.querySelector(".scroll")?.scrollLeft;
  section.replaceWith(fresh);
  fresh.querySelector(".scroll")?.scrollTo(across ?? 0, 0);
  if (focused) {
    fresh.tabIndex = -1;
    const same = fresh.querySelector(`[data-stay="${focused.dataset.stay}"]`);
    (same ?? fresh).focus({ preventScroll: true });
  }
  if (location.pathname === section.dataset.source) history.replaceState(null, "", withChart(url));
}

// The chart keeps its own part of the address.
function withChart(url) {
  const [next, now] = [new URL(url, location), new URLSearchParams(location.search)];
  for (const name of ["range", "scale", "compare"]) if (now.has(name)) next.searchParams.set(name, now.get(name));
  return next;
}

function complain(section, message) {
  const line = Object.assign(document.createElement("p"), { className: "problem", role: "alert" });
  line.textContent = message;
  section.ariaBusy = null;
  section.querySelector(".problem")?.remove();
  section.querySelector("header").after(line);
}

document.addEventListener("click", (event) => {
  const link = event.target.closest("[data-source] a[data-stay]");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
  event.preventDefault();
  load(link.closest("[data-source]"), link.href);
});

document.addEventListener("submit", (event) => {
  const form = event.target;
  const section = form.closest("[data-source]");
  if (!section) return;
  event.preventDefault();
  load(section, `${new URL(form.action).pathname}?${new URLSearchParams(new FormData(form))}`);
});

// A link to a log that is folded away opens it.
document.getElementById(location.hash.slice(1))?.closest("details")?.setAttribute("open", "");

for (const section of document.querySelectorAll("[data-later]")) {
  load(section, section.dataset.source);
}
