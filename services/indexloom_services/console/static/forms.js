// Filters that apply as one types, and forms that keep what was typed when they are refused.

import { ask, refreshNow } from "./live.js";

const TYPING_MS = 150;
let typing;

function filter(form) {
  const query = new URLSearchParams([...new FormData(form)].filter(([, value]) => value));
  const address = location.pathname + (query.size ? `?${query}` : "");
  const part = document.getElementById(form.dataset.filters);
  history.replaceState(null, "", address);
  part.dataset.source = address;
  refreshNow(part);
}

async function send(form, button) {
  if (form.ariaBusy) return;
  form.ariaBusy = "true";
  form.querySelector("[role=alert]")?.remove();
  const body = new URLSearchParams(new FormData(form, button));
  // A button named `action` hides the form's own property.
  const { response, fault } = await ask(form.getAttribute("action"), { method: "POST", body });
  form.ariaBusy = null;
  if (response?.redirected) return location.assign(response.url);
  form.append(Object.assign(document.createElement("p"), { className: "note bad", role: "alert", textContent: fault }));
}

document.addEventListener("input", ({ target: { form } }) => {
  if (!form?.dataset.filters) return;
  clearTimeout(typing);
  typing = setTimeout(filter, TYPING_MS, form);
});

document.addEventListener("submit", (event) => {
  const form = event.target;
  if (form.method !== "post" || form.matches(".person")) return;
  event.preventDefault();
  send(form, event.submitter);
});
