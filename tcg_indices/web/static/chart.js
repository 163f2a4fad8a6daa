// The chart's controls: range, scale and comparisons. They are kept in the address, to be shared.

import { SECONDS, align, dateOf, fetchSeries, overlap, spanOf } from "./lines.js";
import { colour, plot } from "./plot.js";

const byId = (id) => document.getElementById(id);
const [section, box, note, form] = ["chart", "plot", "chart-note", "compare"].map(byId);
const input = form.querySelector("input");
const state = { range: section.dataset.range, log: section.dataset.scale === "log", zoom: null };
const series = [];
let drawn, shown, reading;

const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
const dayText = (day) => dateOf(day).toUTCString().slice(5, 16).replace(/^0/, "");
const levelText = (level) =>
  level.toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: level < 1 ? 4 : 2 });
const span = () => state.zoom ?? spanOf(state.range, series[0]);

function draw() {
  if (!series.length) return;
  if (!overlap(series, span())) Object.assign(state, { range: "all", zoom: null });
  shown = align(series, span());
  byId("legend").replaceChildren(...series.map(legendEntry));
  drawn?.destroy();
  drawn = plot(box, shown, { log: state.log, onCursor: read, onZoom: zoom });
  read(null);
  showControls();
}

function showControls() {
  for (const button of section.querySelectorAll("button[data-range]")) {
    button.ariaPressed = !state.zoom && button.dataset.range === state.range;
  }
  for (const button of form.querySelectorAll("[data-add]")) {
    button.hidden = series.some(({ slug }) => slug === button.dataset.add);
  }
  byId("log-scale").ariaPressed = state.log;
  const [first, last] = [shown.days[0], shown.days.at(-1)].map(dayText);
  note.textContent = [
    `${first} to ${last}.`,
    series.length > 1 && `Rebased to 100 on ${first}.`,
    shown.lines.some((line) => line.includes(null)) && "A gap is a pause: no level was published.",
  ].filter(Boolean).join(" ");
  const query = [
    state.range !== "all" && `range=${state.range}`,
    state.log && "scale=log",
    series.length > 1 && `compare=${series.slice(1).map(({ slug }) => slug)}`,
  ].filter(Boolean).join("&");
  history.replaceState(null, "", location.pathname + (query && `?${query}`) + location.hash);
}

function legendEntry({ name }, at) {
  const [entry, swatch] = [element("li"), element("i")];
  swatch.style.background = colour(`series-${at}`);
  entry.append(swatch, element("span", { textContent: name }), element("strong"));
  if (at) {
    const remove = element("button", { textContent: "×", ariaLabel: `Remove ${name}` });
    remove.onclick = () => {
      series.splice(at, 1);
      draw();
      box.focus();
    };
    entry.append(remove);
  }
  return entry;
}

function read(at) {
  reading = at ?? shown.days.length - 1;
  byId("chart-day").textContent = dayText(shown.days[reading]);
  section.querySelectorAll("#legend strong").forEach((figure, line) => {
    const level = shown.lines[line][reading];
    figure.textContent = level === null ? "no level" : levelText(level);
  });
}

function zoom([first, last]) {
  state.zoom = last > first ? [first, last] : state.zoom;
  // uPlot is still inside its mouse handler, and must not be destroyed there.
  setTimeout(draw);
}

async function add(slug) {
  const other = await fetchSeries(slug);
  if (series.some((known) => known.slug === slug)) throw new Error(`${other.name} is on the chart.`);
  if (series.length > section.dataset.most) throw new Error("The chart is full. Remove a line first.");
  if (series.length && !overlap([...series, other], spanOf("all", series[0]))) {
    throw new Error(`${other.name} has no days in common with the chart.`);
  }
  series.push(other);
  draw();
}

async function candidates(words) {
  const answer = await fetch(`/api/indices?${new URLSearchParams({ q: words, limit: 50 })}`);
  const found = answer.ok ? await answer.json() : [];
  return found.filter((index) => index.inception_date && index.slug !== section.dataset.slug);
}

async function addTyped() {
  const words = input.value.trim();
  const found = await candidates(words);
  const exact = found.find(({ name, slug }) => words === slug || words === name);
  const nearest = exact ?? found.sort((a, b) => a.name.length - b.name.length)[0];
  if (!nearest) throw new Error(`No other index matches “${words}”.`);
  await add(nearest.slug);
  input.value = "";
}

const complain = (error) => (note.textContent = error.message);

section.addEventListener("click", ({ target }) => {
  if (target.matches("[data-add]")) return add(target.dataset.add).then(() => box.focus(), complain);
  if (target.matches("button[data-range]")) Object.assign(state, { range: target.dataset.range, zoom: null });
  else if (target.closest("#log-scale")) state.log = !state.log;
  else return;
  draw();
});

form.addEventListener("submit", (event) => {
  event.preventDefault();
  addTyped().catch(complain);
});

let typing;
input.addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(async () => {
    const found = await candidates(input.value).catch(() => []);
    byId("candidates").replaceChildren(...found.map(({ name }) => element("option", { value: name })));
  }, 150);
});

box.addEventListener("keydown", (event) => {
  const steps = { ArrowLeft: -1, ArrowRight: 1, PageUp: -30, PageDown: 30, Home: -1e6, End: 1e6 };
  if (!drawn || !(event.key in steps) || event.altKey) return;
  event.preventDefault();
  const at = Math.max(0, Math.min(shown.days.length - 1, reading + steps[event.key]));
  drawn.setCursor({ left: drawn.valToPos(shown.days[at] * SECONDS, "x"), top: 10 });
  read(at);
  byId("chart-spoken").textContent = section.querySelector(".legend").innerText;
});

box.addEventListener("touchmove", ({ touches }) => {
  drawn?.setCursor({ left: touches[0].clientX - drawn.over.getBoundingClientRect().left, top: 10 });
}, { passive: true });

new ResizeObserver(() => drawn?.setSize({ width: box.clientWidth, height: box.clientHeight })).observe(box);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);

try {
  const slugs = [section.dataset.slug, ...section.dataset.compare.split(",").filter(Boolean)];
  for (const slug of slugs) await add(slug);
} catch (error) {
  complain(error);
}
