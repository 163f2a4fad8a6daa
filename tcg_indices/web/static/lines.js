// Published levels as lines on one calendar. Days are counted from 1970, in UTC.

export const SECONDS = 86_400;
const MONTHS = { "1m": 1, "3m": 3, "6m": 6, "1y": 12, "3y": 36 };

export const dateOf = (day) => new Date(day * SECONDS * 1000);
const dayOf = (milliseconds) => milliseconds / SECONDS / 1000;

export const dayNumber = (text) => dayOf(Date.parse(text));

export function asSeries({ slug, name, label, dates, values, thin_stretches, provisional_from }) {
  if (!dates.length) throw new Error(`${name} has not begun.`);
  const days = dates.map(dayNumber);
  return {
    slug, days,
    name: label ?? name,
    levels: new Map(days.map((day, at) => [day, values[at]])),
    thin: (thin_stretches ?? []).map((ends) => ends.map(dayNumber)),
    provisional: provisional_from && dayNumber(provisional_from),
  };
}

export async function fetchJson(address) {
  const answer = await fetch(address);
  const content = await answer.json();
  if (!answer.ok) throw new Error(content.detail);
  return content;
}

export const fetchSeries = async (slug) => asSeries(await fetchJson(`/api/indices/${encodeURIComponent(slug)}/series`));

export function spanOf(range, { days }) {
  const last = days.at(-1);
  const end = dateOf(last);
  const year = end.getUTCFullYear();
  let first = days[0];
  if (range === "ytd") first = dayOf(Date.UTC(year, 0, 0));
  if (range in MONTHS) {
    const month = end.getUTCMonth() - MONTHS[range];
    // A month before 31 March is the end of February.
    first = dayOf(Math.min(Date.UTC(year, month, end.getUTCDate()), Date.UTC(year, month + 1, 0)));
  }
  return [Math.max(first, days[0]), last];
}

// Beside a first series that keeps its own levels, each other one is scaled to meet it.
export function alongside([own, ...others], [from, to]) {
  const { days, lines } = align([own], [from, to]);
  const on = (series, day) => series.levels.get(series.days.findLast((published) => published <= day));
  const met = Math.max(days[0], ...others.map((other) => other.days[0]));
  for (const other of others) {
    const scale = on(own, met) / on(other, met);
    lines.push(days.map((day) => (day >= met && other.levels.has(day) ? other.levels.get(day) * scale : null)));
  }
  return { days, lines, met };
}

// A value for each day and series, null on a paused day. Several series are rebased to 100.
export function align(series, [from, to]) {
  const first = Math.max(from, ...series.map(({ days }) => days[0]));
  const days = Array.from({ length: Math.max(0, to - first + 1) }, (_, at) => first + at);
  const lines = series.map(({ days: published, levels }) => {
    const base = series.length > 1 && levels.get(published.findLast((day) => day <= first));
    const shown = (level) => (base === false ? level : base > 0 ? (level / base) * 100 : null);
    return days.map((day) => (levels.has(day) ? shown(levels.get(day)) : null));
  });
  return { days, lines };
}

export function overlap(series, [from, to]) {
  const first = Math.max(from, ...series.map(({ days }) => days[0]));
  return first <= to && series.every(({ days }) => days.at(-1) >= first);
}
