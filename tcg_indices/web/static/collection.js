// Values the file without leaving the page. The file stays chosen, so the downloads can send it again.

import { chart } from "./chart.js";
import { element } from "./frame.js";

const form = document.getElementById("upload");
const button = form.querySelector("button");

function complain(message) {
  document.getElementById("result").replaceChildren(element("p", { className: "notice", role: "alert", textContent: message }));
}

async function value() {
  const answer = await fetch(form.action, { method: "POST", body: new FormData(form) });
  const page = new DOMParser().parseFromString(await answer.text(), "text/html");
  const result = page.getElementById("result");
  if (!result) return complain(page.getElementById("failure")?.textContent ?? "The server failed.");
  document.getElementById("result").replaceChildren(...result.children);
  const section = document.getElementById("chart");
  if (section) chart(section);
  document.getElementById("totals").scrollIntoView({ block: "nearest" });
}

form.addEventListener("submit", async (event) => {
  if (event.submitter?.name === "format") return;
  event.preventDefault();
  const most = Number(form.dataset.mostBytes);
  if (form.elements.file.files[0].size > most) return complain(`A file may hold up to ${most / 1e6} MB.`);
  button.ariaBusy = button.disabled = true;
  await value().catch(() => complain("The server does not answer, or the file has changed. Choose it again."));
  button.ariaBusy = button.disabled = null;
});
