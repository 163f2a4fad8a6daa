// The collection's page. The browser keeps the rows, and the server values them after each change.

import { chart } from "./chart.js";
import { element } from "./frame.js";
import { KEY, readFields, readRows, writeRows } from "./kept.js";

const ids = ["upload", "result", "status", "undo", "editor", "help", "kept"];
const [form, result, status, undo, editor, help, kept] = ids.map((id) => document.getElementById(id));
const BUSY_TRIES = 5;
const counted = (rows) => `${rows.length.toLocaleString("en")} row${rows.length === 1 ? "" : "s"}`;
// The rows that the page shows, and those before the last change.
let rows = [], earlier, edited;

function say(message, { canUndo = false, isProblem = false } = {}) {
  status.firstElementChild.textContent = message;
  status.classList.toggle("notice", isProblem);
  [status.hidden, undo.hidden] = [!message, !canUndo];
}

const complain = (error) => say(error.message, { isProblem: true, canUndo: !undo.hidden });
const parse = async (answer) => new DOMParser().parseFromString(await answer.text(), "text/html");

// Sends a file, or else the rows. A busy server is asked again.
async function post({ file, format }) {
  const body = new FormData(form);
  body.delete("file");
  if (file) body.set("file", file);
  else body.set("kept", new Blob([JSON.stringify(rows)]), "kept.json");
  if (format) body.set("format", format);
  for (let tries = 1; ; tries++) {
    const answer = await fetch("/collection?bom=true", { method: "POST", body }).catch(() => null);
    if (!answer) throw new Error(`The server does not answer${file ? ", or the file has changed. Choose it again" : ""}.`);
    if (answer.ok) return answer;
    if (answer.status !== 429 || tries === BUSY_TRIES) {
      throw new Error((await parse(answer)).getElementById("failure")?.textContent ?? "The server failed.");
    }
    await new Promise((resume) => setTimeout(resume, 1000 * tries));
  }
}

// Runs `work` for one call at a time, and skips the calls that a later one has overtaken.
function latestOnly(work) {
  let queue = Promise.resolve(), calls = 0;
  return (...given) => {
    const call = ++calls;
    const isLatest = () => call === calls;
    return (queue = queue.then(() => isLatest() && work(isLatest, ...given)).catch(complain));
  };
}

const drawHistory = latestOnly(async () => {
  const place = document.getElementById("history");
  if (!place) return;
  place.replaceChildren(element("p", { className: "panel nothing", textContent: "Drawing the history…" }));
  try {
    place.replaceWith((await parse(await post({ format: "history" }))).getElementById("history"));
  } catch (error) {
    place.firstChild.textContent = error.message;
  }
  const section = result.querySelector("#chart:not(:has(canvas))");
  if (section) chart(section);
});

const revalue = latestOnly(async (isLatest, valued) => {
  try {
    valued ??= rows.length ? (await parse(await post({}))).getElementById("result") : element("div");
  } finally {
    if (isLatest()) {
      result.replaceChildren(...(valued?.children ?? []));
      [result.inert, result.ariaBusy] = [false, null];
      drawHistory();
    }
  }
});

// `valued` is the server's result for these rows, if it is already at hand.
function show(next, valued) {
  rows = next;
  help.hidden = rows.length > 0;
  kept.hidden = form.elements.replace.hidden = !rows.length;
  form.querySelector(".primary").textContent = rows.length ? "Add to my collection" : "Value it";
  // Its buttons name rows by their places, which may just have changed.
  [result.inert, result.ariaBusy] = [true, "true"];
  return revalue(valued);
}

function change(next, message, valued) {
  const hadRows = rows.length > 0;
  try {
    writeRows(next);
    say(message, { canUndo: hadRows });
  } catch (error) {
    // With nothing to lose, a file is valued even where it cannot be kept.
    complain(error);
    if (hadRows) return;
  }
  earlier = rows;
  return show(next, valued);
}

function load() {
  editor.close("cancel");
  say("");
  try {
    show(readRows());
  } catch (error) {
    complain(error);
    kept.hidden = form.elements.replace.hidden = false;
  }
}

async function upload(file, replaces) {
  const most = Number(form.dataset.mostBytes);
  if (file.size > most) throw new Error(`A file may hold up to ${most / 1e6} MB.`);
  const valued = (await parse(await post({ file }))).getElementById("result");
  const [added, before] = [JSON.parse(valued.dataset.holdings), replaces ? [] : readRows()];
  const remarks = before.length ? [...valued.querySelectorAll("[data-remark]")].map((note) => note.textContent) : [];
  form.elements.file.value = "";
  await change([...before, ...added], [`Added ${counted(added)} from ${file.name}.`, ...remarks].join(" "), before.length ? undefined : valued);
  document.getElementById("totals")?.scrollIntoView({ block: "nearest" });
}

async function download(format) {
  const answer = await post({ format });
  const name = answer.headers.get("Content-Disposition").match(/"(.*)"/)[1];
  const link = element("a", { href: URL.createObjectURL(await answer.blob()), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

async function whileBusy(button, work) {
  button.ariaBusy = button.disabled = true;
  await work().catch(complain);
  button.ariaBusy = button.disabled = null;
}

function edit(place) {
  edited = place;
  editor.querySelector("h2").textContent = rows[place].card_name || "This card";
  for (const input of editor.querySelectorAll("input")) input.value = rows[place][input.name] ?? "";
  for (const note of editor.querySelectorAll("[data-currency]")) {
    const currency = rows[place][note.dataset.currency];
    note.textContent = currency ? `, in ${currency}` : "";
  }
  editor.showModal();
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  whileBusy(event.submitter, () => upload(form.elements.file.files[0], event.submitter.name === "replace"));
});
form.addEventListener("change", ({ target }) => target.type !== "file" && rows.length && show(rows));

result.addEventListener("click", ({ target }) => {
  const { edit: place, accept, card, download: format } = target.dataset;
  if (place) edit(Number(place));
  if (format) whileBusy(target, () => download(format));
  if (accept) change(rows.with(accept, { ...rows[accept], ...JSON.parse(card) }), "The suggestion was accepted.");
});

editor.addEventListener("submit", ({ target, submitter }) => {
  const name = editor.querySelector("h2").textContent;
  if (submitter.value === "save") change(rows.with(edited, { ...rows[edited], ...readFields(target) }), `${name} was changed.`);
  if (submitter.value === "remove") change(rows.toSpliced(edited, 1), `${name} was removed.`);
});

undo.addEventListener("click", () => change(earlier, ""));
document.getElementById("empty").addEventListener("click", () => change([], "All cards were removed."));
addEventListener("storage", ({ key }) => (key === KEY || key === null) && load());
addEventListener("pageshow", ({ persisted }) => persisted && load());
load();
