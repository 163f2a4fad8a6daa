// Draws lines with uPlot, in the page's colours.

import { SECONDS } from "./lines.js";

export const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

const figure = new Intl.NumberFormat("en", { maximumSignificantDigits: 7 });
const dated = (parts) => new Intl.DateTimeFormat("en-GB", { ...parts, timeZone: "UTC" });
const STEPS = [1, 2, 7, 14, 30, 60, 90, 180, 365, 730, 1095, 1825, 3650].map((days) => days * SECONDS);

function dateLabels(_plot, times, _axis, _space, step) {
  const parts =
    step >= 365 * SECONDS ? { year: "numeric" }
    : step >= 30 * SECONDS ? { month: "short", year: "numeric" }
    : { day: "numeric", month: "short" };
  return times.map((time) => dated(parts).format(time * 1000).replace("Sept", "Sep"));
}

// uPlot's own ticks on a log scale are too few for a range such as 95 to 110.
function logTicks(_plot, _axis, low, high) {
  const count = (length, item) => Array.from({ length }, (_, at) => item(at));
  const round = (from, digits) =>
    count(12, (at) => digits.map((digit) => digit * 10 ** (Math.floor(Math.log10(from)) + at))).flat();
  const step = round((high - low) / 7, [1, 2, 5]).find((size) => size >= (high - low) / 7);
  const even = count(9, (at) => (Math.floor(low / step) + at) * step);
  const ticks = high < 5 * low ? even : round(low, high < 500 * low ? [1, 2, 5] : [1]);
  return ticks.filter((tick) => tick >= low && tick <= high);
}

function logRange(_plot, low, high) {
  const margin = Math.max((high / low) ** 0.06, 1.001);
  return low > 0 && low <= high ? [low / margin, high * margin] : [1, 10];
}

// A line needs two points, so a published day between two pauses is drawn as a dot.
function drawLoneDays(plot, line) {
  const { ctx, data, series } = plot;
  ctx.fillStyle = series[line].stroke();
  data[line].forEach((value, at, values) => {
    if (value === null || values[at - 1] != null || values[at + 1] != null) return;
    const [x, y] = [plot.valToPos(data[0][at], "x", true), plot.valToPos(value, "y", true)];
    ctx.beginPath();
    ctx.arc(x, y, 1.8 * devicePixelRatio, 0, 2 * Math.PI);
    ctx.fill();
  });
}

function shade(plot, stretches) {
  const { ctx, bbox } = plot;
  const x = (day) => Math.max(bbox.left, Math.min(bbox.left + bbox.width, plot.valToPos(day * SECONDS, "x", true)));
  ctx.save();
  ctx.fillStyle = colour("thin");
  for (const [first, last] of stretches) ctx.fillRect(x(first - 0.5), bbox.top, x(last + 0.5) - x(first - 0.5), bbox.height);
  ctx.restore();
}

// `marks` may draw under the lines, and widen the scale to its `low` and `high`. `colours` has the
// number of each line's colour, and `shaded` the first and last day of each stretch to shade.
export function plot(box, { days, lines, marks, colours, shaded = [] }, { log, sign = "", onCursor, onZoom }) {
  const widened = (range) => (drawn, low, high) =>
    range(drawn, Math.min(low ?? Infinity, marks?.low ?? Infinity), Math.max(high ?? 0, marks?.high ?? 0));
  const linearRange = (_, low, high) => (low <= high ? uPlot.rangeNum(low, high, 0.1, true) : [0, 1]);
  const times = days.map((day) => day * SECONDS);
  const axis = {
    stroke: colour("soft"),
    font: `12px ${getComputedStyle(box).fontFamily}`,
    ticks: { show: false },
    grid: { stroke: colour("line"), width: 1 },
  };
  const widest = (labels) => Math.max(3, ...(labels ?? []).map((label) => label.length));
  const options = {
    width: box.clientWidth,
    height: box.clientHeight,
    padding: [10, 0, 0, 22],
    legend: { show: false },
    cursor: { y: false, drag: { setScale: false } },
    tzDate: (time) => uPlot.tzDate(new Date(time * 1000), "Etc/UTC"),
    scales: {
      x: { range: () => (days.length > 1 ? [times[0], times.at(-1)] : [times[0] - SECONDS, times[0] + SECONDS]) },
      y: log ? { distr: 3, range: widened(logRange) } : { range: widened(linearRange) },
    },
    axes: [
      { ...axis, grid: { show: false }, size: 28, space: box.clientWidth < 400 ? 56 : 72, incrs: STEPS, values: dateLabels },
      {
        ...axis,
        ...(log && { splits: logTicks, filter: (_, ticks) => ticks }),
        side: 1,
        space: 36,
        size: (_, labels) => 14 + 7 * widest(labels),
        values: (_, ticks) => ticks.map((tick) => sign + figure.format(tick)),
      },
    ],
    series: [
      {},
      ...lines.map((_, at) => ({
        stroke: colour(`series-${colours?.[at] ?? at}`),
        width: at ? 1.4 : 1.9,
        pxAlign: 0,
        points: { show: false },
        ...(lines.length === 1 && !marks && { fill: `${colour("series-0")}14` }),
      })),
    ],
    hooks: {
      drawAxes: [(drawn) => shade(drawn, shaded), ...(marks ? [marks.draw] : [])],
      drawSeries: [drawLoneDays],
      setCursor: [({ cursor }) => onCursor(cursor.idx)],
      setSelect: [
        (drawn) => {
          const { left, width } = drawn.select;
          if (width > 5) onZoom([left, left + width].map((x) => days[drawn.posToIdx(x)]));
        },
      ],
    },
  };
  const drawable = lines.map((line) => line.map((value) => (log && value <= 0 ? null : value)));
  return new uPlot(options, [times, ...drawable], box);
}
