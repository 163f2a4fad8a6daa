// A card's chart: its fair value, the range around it, its sales as dots, and other grades as lines.

import { element, figureText, frame, keepInAddress, legendEntry, moneyText } from "./frame.js";
import { SECONDS, dayNumber, fetchJson, spanOf } from "./lines.js";
import { colour } from "./plot.js";

// Price guides come weekly or monthly. A longer wait is a gap.
const CARRIED_DAYS = 35;
// The colour after the fair value's is that of the sales.
const OTHER_COLOURS = [2, 3, 4, 5];
const section = document.getElementById("chart");
const { sign } = section.dataset;
const money = (amount) => moneyText(sign, amount);
const percent = (share, decimals = 0) => `${(share * 100).toFixed(decimals)}%`;
const span = ({ low, high }) => [low, high].map((end) => sign + figureText(end, low < 20 ? 2 : 0)).join(" to ");
// The other grades' values, by the names of the grades.
const others = new Map();
let values, sales = [], known = [];
const { draw, complain } = frame(section, content);

function content(state) {
  if (!known.length) return null;
  const [first, last] = state.zoom ?? spanOf(state.range, { days: known });
  const days = Array.from({ length: last - first + 1 }, (_, at) => first + at);
  const daily = days.map((day) => values.get(day));
  const ranges = daily.filter((value) => value?.low);
  const dots = sales.filter(({ day }) => day >= first && day <= last);
  const counted = dots.filter(({ aside }) => !aside);
  // A wild sale must not flatten the line, so it is drawn at the edge.
  const scaled = ranges.length || counted.length ? counted : dots;
  const prices = [...ranges.flatMap(({ low, high }) => [low, high]), ...scaled.map(({ price }) => price)].sort((a, b) => a - b);
  const onDay = (list, at) => list.filter(({ day }) => day === days[at]).map(({ price }) => price);
  const listed = (prices) => prices.slice(0, 2).map(money).join(", ") + (prices.length > 2 ? ` and ${prices.length - 2} more` : "");
  const aside = dots.filter(({ aside }) => aside);
  const lines = [values, ...others.values()].map((byDay) => days.map((day) => byDay.get(day)?.value ?? null));
  const figure = (line) => (at) => (lines[line][at] === null ? "none" : money(lines[line][at]));
  const legend = [
    [others.size ? section.dataset.name : "Fair value", "series-0", true, figure(0)],
    ["Range", "band", ranges.length, (at) => (daily[at]?.low ? span(daily[at]) : "")],
    ["Sale", "dot", counted.length, (at) => listed(onDay(counted, at))],
    ["Set aside", "cross", aside.length, (at) => listed(onDay(aside, at))],
    ...[...others.keys()].map((name, at) => [name, `series-${OTHER_COLOURS[at]}`, true, figure(at + 1)]),
  ].filter(([, , isShown]) => isShown);
  return {
    days, sign, lines,
    colours: [0, ...OTHER_COLOURS],
    marks: { low: prices[0], high: prices.at(-1), draw: (plot) => drawMarks(plot, days, daily, dots) },
    entries: legend.map(([name, mark]) => legendEntry(name, mark)),
    figures: (at) => legend.map(([, , , figure]) => figure(at)),
    notes: [aside.length && "A cross is a sale that the value leaves out. One at the edge is off the scale."],
  };
}

function drawMarks(plot, days, daily, dots) {
  const { ctx, bbox } = plot;
  const x = (day) => plot.valToPos(day * SECONDS, "x", true);
  const y = (price) => Math.max(bbox.top, Math.min(bbox.top + bbox.height, plot.valToPos(price, "y", true)));
  ctx.save();
  ctx.fillStyle = `${colour("series-0")}24`;
  ctx.beginPath();
  daily.forEach((value, at) => {
    const next = daily[at + 1];
    if (!value?.low || !next?.low) return;
    const [left, right] = [x(days[at]), x(days[at + 1])];
    ctx.moveTo(left, y(value.low));
    for (const corner of [[left, y(value.high)], [right, y(next.high)], [right, y(next.low)]]) ctx.lineTo(...corner);
  });
  ctx.fill();

  const size = devicePixelRatio * (dots.length > 600 ? 1.5 : dots.length > 150 ? 2.2 : 3);
  ctx.fillStyle = colour("series-1") + (dots.length > 600 ? "70" : "b8");
  ctx.strokeStyle = colour("down");
  ctx.lineWidth = 1.4 * devicePixelRatio;
  for (const { day, price, aside } of dots) {
    ctx.beginPath();
    if (aside) {
      const arm = size + devicePixelRatio;
      for (const turn of [arm, -arm]) {
        ctx.moveTo(x(day) - arm, y(price) - turn);
        ctx.lineTo(x(day) + arm, y(price) + turn);
      }
      ctx.stroke();
    } else {
      ctx.arc(x(day), y(price), size, 0, 2 * Math.PI);
      ctx.fill();
    }
  }
  ctx.restore();
}

function showRecord({ sales, inside_range: inside, typical_miss: miss }) {
  if (sales < 5) return;
  const record = document.getElementById("record");
  record.append(
    element("b", { textContent: "How well has this value predicted? " }),
    `Of ${sales.toLocaleString("en")} sales, half were within ${percent(miss)} of the value on the day before`,
    inside === null ? "." : `, and ${percent(inside)} were inside its range.`,
  );
  record.hidden = false;
}

// A value can follow its set with no sale of its own. That is no move of this card's, so it is grey.
function showChanges(changes) {
  const strip = document.getElementById("changes");
  for (const { period, change, sales } of changes) {
    const size = percent(Math.abs(change), 1);
    const tone = size === "0.0%" ? "flat" : change > 0 ? "up" : "down";
    const [figure, entry] = [element("dd"), element("div")];
    figure.append(element("span", { className: sales === 0 ? "flat" : tone, textContent: { flat: "", up: "+", down: "−" }[tone] + size }));
    const count = `${sales ? sales.toLocaleString("en") : "no"} sale${sales === 1 || !sales ? "" : "s"}`;
    if (sales !== null) figure.append(element("span", { className: "detail below", textContent: count }));
    entry.append(element("dt", { textContent: period }), figure);
    strip.append(entry);
  }
  strip.hidden = !changes.length;
}

function byDay({ as_of_date: dates, fair_value, low, high }) {
  const [valued, values] = [dates.map(dayNumber), new Map()];
  valued.forEach((day, at) => {
    const wait = (valued[at + 1] ?? day + 1) - day;
    for (let later = 0; later < (wait > CARRIED_DAYS ? 1 : wait); later++) {
      values.set(day + later, { value: fair_value[at], low: low[at], high: high[at] });
    }
  });
  return values;
}

async function toggleGrade(button) {
  const name = button.textContent;
  if (!others.delete(name)) {
    const added = byDay((await fetchJson(button.dataset.other)).values);
    if (others.size === OTHER_COLOURS.length) throw new Error("The chart is full. Take a grade off first.");
    others.set(name, added);
  }
  button.ariaPressed = others.has(name);
  keepInAddress({ compare: [...others.keys()].join() });
  draw();
}

const compared = new URLSearchParams(location.search).get("compare")?.split(",") ?? [];
for (const button of section.querySelectorAll("[data-other]")) {
  button.addEventListener("click", () => toggleGrade(button).catch(complain));
  if (compared.includes(button.textContent)) toggleGrade(button).catch(complain);
}

try {
  const chart = await fetchJson(section.dataset.address);
  const { sold_on, price, set_aside } = chart.sales;
  values = byDay(chart.values);
  sales = sold_on.map((date, at) => ({ day: dayNumber(date), price: price[at], aside: set_aside[at] }));
  known = [...values.keys(), ...sales.map(({ day }) => day)].sort((a, b) => a - b);
  const isOneDay = values.size === 1 && !sales.length;
  section.hidden = !known.length || isOneDay;
  document.getElementById("chart-to-come").hidden = !isOneDay;
  if (!section.hidden) draw();
  showChanges(chart.changes);
  showRecord(chart.record);
} catch (error) {
  complain(error);
}
