// What every chart shares: range, scale, zoom and the cursor. Range and scale are kept in the address.

import { SECONDS, dateOf } from "./lines.js";
import { plot } from "./plot.js";

export const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
export const dayText = (day) => dateOf(day).toUTCString().slice(5, 16).replace(/^0/, "");
export const figureText = (figure, decimals = figure < 1 ? 4 : 2) =>
  figure.toLocaleString("en", { minimumFractionDigits: Math.min(2, decimals), maximumFractionDigits: decimals });
export const moneyText = (sign, amount) => sign + figureText(amount, amount < 1000 ? 2 : 0);

export function keepInAddress(values) {
  const address = new URL(location);
  for (const [name, value] of Object.entries(values)) {
    if (value) address.searchParams.set(name, value);
    else address.searchParams.delete(name);
  }
  history.replaceState(null, "", address.href.replaceAll("%2C", ","));
}

// `content(state)` gives the days and lines to draw, with the legend's `entries`, the `notes`
// under the chart, and `figures(at)`: the legend's figures on one of the days.
export function frame(section, content) {
  const part = (id) => section.querySelector(`#${id}`);
  const box = part("plot");
  const state = { range: section.dataset.range, log: section.dataset.scale === "log", zoom: null };
  let drawn, shown, reading;

  function draw() {
    if (!(shown = content(state))) return;
    part("legend").replaceChildren(...shown.entries);
    drawn?.destroy();
    drawn = plot(box, shown, { log: state.log, sign: shown.sign, onCursor: read, onZoom: zoom });
    read(null);
    for (const button of section.querySelectorAll("button[data-range]")) {
      button.ariaPressed = !state.zoom && button.dataset.range === state.range;
    }
    part("log-scale").ariaPressed = state.log;
    const span = `${dayText(shown.days[0])} to ${dayText(shown.days.at(-1))}.`;
    part("chart-note").textContent = [span, ...shown.notes].filter(Boolean).join(" ");
    keepInAddress({ range: state.range !== "all" && state.range, scale: state.log && "log" });
  }

  function read(at) {
    reading = at ?? shown.days.length - 1;
    part("chart-day").textContent = dayText(shown.days[reading]);
    const figures = shown.figures(reading);
    section.querySelectorAll("#legend strong").forEach((figure, line) => (figure.textContent = figures[line]));
  }

  function zoom([first, last]) {
    state.zoom = last > first ? [first, last] : state.zoom;
    // uPlot is still inside its mouse handler, and must not be destroyed there.
    setTimeout(draw);
  }

  section.addEventListener("click", ({ target }) => {
    if (target.matches("button[data-range]")) Object.assign(state, { range: target.dataset.range, zoom: null });
    else if (target.closest("#log-scale")) state.log = !state.log;
    else return;
    draw();
  });

  box.addEventListener("keydown", (event) => {
    const steps = { ArrowLeft: -1, ArrowRight: 1, PageUp: -30, PageDown: 30, Home: -1e6, End: 1e6 };
    if (!drawn || !(event.key in steps) || event.altKey) return;
    event.preventDefault();
    const at = Math.max(0, Math.min(shown.days.length - 1, reading + steps[event.key]));
    drawn.setCursor({ left: drawn.valToPos(shown.days[at] * SECONDS, "x"), top: 10 });
    read(at);
    part("chart-spoken").textContent = section.querySelector(".legend").innerText;
  });

  box.addEventListener("touchmove", ({ touches }) => {
    drawn?.setCursor({ left: touches[0].clientX - drawn.over.getBoundingClientRect().left, top: 10 });
  }, { passive: true });

  new ResizeObserver(() => drawn?.setSize({ width: box.clientWidth, height: box.clientHeight })).observe(box);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
  return { draw, focus: () => box.focus(), complain: (error) => (part("chart-note").textContent = error.message) };
}

export function legendEntry(name, mark) {
  const entry = element("li");
  entry.append(element("i", { className: mark }), element("span", { textContent: name }), element("strong"));
  return entry;
}
