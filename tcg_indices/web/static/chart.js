// A chart of levels: one index, or several rebased to 100.

import { dayText, element, figureText, frame, keepInAddress, legendEntry, moneyText } from "./frame.js";
import { align, alongside, asSeries, fetchJson, fetchSeries, overlap, spanOf } from "./lines.js";

export async function chart(section) {
  const { dataset } = section;
  const form = section.querySelector("#compare");
  const levels = JSON.parse(dataset.lines).map(asSeries);
  const worth = dataset.worth && asSeries(JSON.parse(dataset.worth));
  let view = "level";
  const { draw, focus, complain } = frame(section, content);

  function content(state) {
    const series = view === "worth" ? [worth] : levels;
    if (!series.length) return null;
    const span = () => state.zoom ?? spanOf(state.range, series[0]);
    if (!overlap(series, span())) Object.assign(state, { range: "all", zoom: null });
    // A basket that is tried, or a collection, has no slug. Its levels are shown as they are.
    const { days, lines, met } = (series[0].slug ? align : alongside)(series, span());
    const sign = view === "worth" ? dataset.sign : "";
    const text = (figure) => (sign ? moneyText(sign, figure) : figureText(figure));
    const { thin, provisional } = series[0];
    const shaded = thin.filter(([first, last]) => first <= days.at(-1) && last >= days[0]);
    showControls();
    return {
      days, lines, sign, shaded,
      entries: series.map(entry),
      figures: (at) => lines.map((line) => (line[at] === null ? "no level" : text(line[at]))),
      notes: [
        series.length > 1 && (met ? `The lines are set equal on ${dayText(met)}.` : `Rebased to 100 on ${dayText(days[0])}.`),
        lines.some((line) => line.includes(null, met ? met - days[0] : 0)) && "A gap is a pause: no level was published.",
        shaded.length && `Shaded: under ${dataset.littleFreshWeight} of the weight had sold in the last 30 days, so the level is less sure.`,
        provisional > series[0].days[0] && provisional <= days.at(-1) && `Levels from ${dayText(provisional)} on are provisional.`,
      ],
    };
  }

  function showControls() {
    for (const button of section.querySelectorAll("[data-view]")) button.ariaPressed = button.dataset.view === view;
    for (const button of section.querySelectorAll("[data-add]")) {
      button.hidden = levels.some(({ slug }) => slug === button.dataset.add);
    }
    if (form) keepInAddress({ compare: levels.slice(1).map(({ slug }) => slug).join() });
  }

  function entry({ name }, at) {
    const entry = legendEntry(name, `series-${at}`);
    if (at) {
      const remove = element("button", { textContent: "×", ariaLabel: `Remove ${name}` });
      remove.onclick = () => {
        levels.splice(at, 1);
        draw();
        focus();
      };
      entry.append(remove);
    }
    return entry;
  }

  async function add(slug) {
    const other = await fetchSeries(slug);
    if (levels.some((known) => known.slug === slug)) throw new Error(`${other.name} is on the chart.`);
    if (levels.length > dataset.most) throw new Error("The chart is full. Remove a line first.");
    if (levels.length && !overlap([...levels, other], spanOf("all", levels[0]))) {
      throw new Error(`${other.name} has no days in common with the chart.`);
    }
    levels.push(other);
    draw();
  }

  section.addEventListener("click", ({ target }) => {
    if (target.matches("[data-add]")) add(target.dataset.add).then(focus, complain);
    if (!target.matches("[data-view]")) return;
    view = target.dataset.view;
    draw();
  });
  if (form) offerComparisons(form, dataset.slugs.split(",")[0], add, complain);

  draw();
  try {
    for (const slug of dataset.slugs.split(",").filter(Boolean)) await add(slug);
  } catch (error) {
    complain(error);
  }
}

function offerComparisons(form, own, add, complain) {
  const input = form.querySelector("input");

  async function candidates(words) {
    const found = await fetchJson(`/api/indices?${new URLSearchParams({ q: words, limit: 100 })}`);
    return found.filter((index) => index.inception_date && !index.same_as && index.slug !== own);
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

  form.addEventListener("submit", (event) => {
    event.preventDefault();
    addTyped().catch(complain);
  });

  let typing;
  input.addEventListener("input", () => {
    clearTimeout(typing);
    typing = setTimeout(async () => {
      const found = await candidates(input.value).catch(() => []);
      form.querySelector("datalist").replaceChildren(...found.map(({ name }) => element("option", { value: name })));
    }, 150);
  });
}

const section = document.getElementById("chart");
if (section) chart(section);
