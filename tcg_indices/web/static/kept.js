// The collection that this browser keeps: rows in the columns of a file that `value` reads.

const VERSION = 1;
// Simulated cards must not end up among real ones that are later served at the same address.
export const KEY = `tcg-indices.collection${document.querySelector(".simulated") ? ".simulated" : ""}`;
const MOST_ROWS = 10_000;

export function readRows() {
  let text, kept;
  try {
    text = localStorage.getItem(KEY);
  } catch {
    return [];
  }
  try {
    kept = text === null ? { version: VERSION, rows: [] } : JSON.parse(text);
  } catch {
    // It is left as it is, and reported below.
  }
  if (kept?.version === VERSION && Array.isArray(kept.rows)) return kept.rows;
  throw new Error("The collection in this browser is damaged, or a newer version saved it. Replace it with a file, or remove all cards.");
}

export function writeRows(rows) {
  if (rows.length > MOST_ROWS) throw new Error(`A collection here may have up to ${MOST_ROWS.toLocaleString("en")} rows.`);
  try {
    localStorage.setItem(KEY, JSON.stringify({ version: VERSION, rows }, (_, value) => value ?? undefined));
  } catch {
    throw new Error("This browser does not let the page keep a collection: its storage is full, or turned off.");
  }
}

// A form's fields as a row's columns. A blank one is null.
export function readFields(form) {
  const value = (input) => (input.value === "" ? null : input.type === "number" ? input.valueAsNumber : input.value);
  return Object.fromEntries([...form.querySelectorAll("input")].map((input) => [input.name, value(input)]));
}
