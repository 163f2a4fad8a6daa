// A card's chart: its fair value, the range around it, and its sales as dots.

import { element, figureText, frame, legendEntry, moneyText } from "./frame.js";
import { SECONDS, dayNumber, fetchJson, spanOf } from "./lines.js";
import { colour } from "./plot.js";

// Price guides come weekly or monthly. A longer wait is a gap.
const CARRIED_DAYS = 35;
const section = document.getElementById("chart");
const { sign } = section.dataset;
const money = (amount) => moneyText(sign, amount);
const span = ({ low, high }) => [low, high].map((end) => sign + figureText(end, low < 20 ? 2 : 0)).join(" to ");
const values = new Map();
let sales = [], known = [];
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
  const legend = [
    ["Fair value", "series-0", true, (at) => (daily[at] ? money(daily[at].value) : "none")],
    ["Range", "band", ranges.length, (at) => (daily[at]?.low ? span(daily[at]) : "")],
    ["Sale", "dot", counted.length, (at) => listed(onDay(counted, at))],
    ["Set aside", "cross", aside.length, (at) => listed(onDay(aside, at))],
  ].filter(([, , isShown]) => isShown);
  return {
    days, sign,
    lines: [daily.map((value) => value?.value ?? null)],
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
  const percent = (share) => `${Math.round(share * 100)}%`;
  const record = document.getElementById("record");
  record.append(
    element("b", { textContent: "How well has this value predicted? " }),
    `Of ${sales.toLocaleString("en")} sales, half were within ${percent(miss)} of the value on the day before`,
    inside === null ? "." : `, and ${percent(inside)} were inside its range.`,
  );
  record.hidden = false;
}

try {
  const found = await fetchJson(section.dataset.address);
  const { as_of_date: dates, fair_value, low, high } = found.values;
  const valued = dates.map(dayNumber);
  valued.forEach((day, at) => {
    const wait = (valued[at + 1] ?? day + 1) - day;
    for (let later = 0; later < (wait > CARRIED_DAYS ? 1 : wait); later++) {
      values.set(day + later, { value: fair_value[at], low: low[at], high: high[at] });
    }
  });
  const { sold_on, price, set_aside } = found.sales;
  sales = sold_on.map((date, at) => ({ day: dayNumber(date), price: price[at], aside: set_aside[at] }));
  known = [...valued, ...sales.map(({ day }) => day)].sort((a, b) => a - b);
  section.hidden = !known.length;
  draw();
  showRecord(found.record);
} catch (error) {
  complain(error);
}
