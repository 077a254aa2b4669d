// Shows the view that the address names.

import { given, go } from "./address.js";
import { h } from "./dom.js";
import { showJob } from "./job.js";
import { showJobs } from "./jobs.js";
import { token } from "./service.js";
import { showTrend } from "./trend.js";
import { showTrial } from "./trial.js";

const THEMES = ["auto", "light", "dark"];
const main = document.querySelector("main");
const forget = document.getElementById("forget");
let leaving = new AbortController();

function clear(title) {
  leaving.abort();
  leaving = new AbortController();
  document.title = `${title} · fitd`;
  forget.hidden = !token.get();
  main.replaceChildren();
}

function show() {
  const { view, job } = given("view", "job");
  const name = ["trend", "try"].includes(view) ? view : "jobs";
  const views = { jobs: ["Jobs", showJobs], trend: ["Trend", showTrend], try: ["Try a fit", showTrial] };
  const [title, draw] = job ? [`Job ${job.slice(0, 8)}`, showJob] : views[name];
  const focused = main.contains(document.activeElement) && document.activeElement.name;
  clear(title);
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.dataset.view === name ? "page" : null;
  draw(main, leaving.signal);
  ((focused && main.querySelector(`[name="${focused}"]`)) || main).focus({ preventScroll: true });
}

function askForToken({ detail: refusal }) {
  if (main.querySelector(".token")) return;
  const problem = token.get() ? `Refused: ${refusal.message}.` : "";
  token.forget();
  clear("Token");
  const secret = h("input", { type: "password", autocomplete: "off", pattern: "\\s*[!-~]*\\s*" });
  const lasting = h("input", { type: "checkbox" });
  const submit = (event) => {
    event.preventDefault();
    if (secret.value.trim()) token.set(secret.value.trim(), lasting.checked);
    show();
  };
  main.append(
    h(
      "form.card.token",
      { submit },
      h("h1", "This service needs a token"),
      h("p.quiet", "Its operator makes one with ", h("code", "fitd token create"), ". You see its owner's jobs."),
      h("label.field", h("span", "Token"), secret),
      problem && h("p.problem", { role: "alert" }, problem),
      h("label.check", lasting, "Keep it in this browser after the tab is closed"),
      h("button.primary", "Open"),
    ),
  );
  secret.focus();
}

function followLink(event) {
  const link = event.target.closest("a[href]");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
  event.preventDefault();
  go(link.search || "?");
  if (!("stay" in link.dataset)) scrollTo(0, 0);
}

function setTheme(theme) {
  localStorage.setItem("fitd-theme", theme);
  document.documentElement.dataset.theme = theme;
  document.getElementById("theme").textContent = `Theme: ${theme}`;
  dispatchEvent(new Event("theme"));
}

document.getElementById("theme").addEventListener("click", () => {
  setTheme(THEMES[(THEMES.indexOf(document.documentElement.dataset.theme) + 1) % THEMES.length]);
});
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => dispatchEvent(new Event("theme")));
forget.addEventListener("click", () => {
  token.forget();
  show();
});
document.addEventListener("click", followLink);
addEventListener("popstate", show);
addEventListener("refused", askForToken);
setTheme(localStorage.getItem("fitd-theme") ?? "auto");
show();
