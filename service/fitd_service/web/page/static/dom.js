// Building the page. Text only ever becomes text nodes; nothing is parsed as HTML.

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** `h("a.chip", {href}, "text")`. A function among the attributes listens; false and null are left out. */
export function h(kind, ...rest) {
  const [tag, ...classes] = kind.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  for (const [name, value] of Object.entries(rest[0]?.constructor === Object ? rest.shift() : {})) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(rest));
  return element;
}

const identity = (element) => element.getAttribute("href") ?? element.textContent;

/** New content, unless it is the same. The keyboard's focus stays on the link or button that had it. */
export function fill(element, ...children) {
  const fresh = element.cloneNode(false);
  fresh.append(...present(children));
  if (fresh.isEqualNode(element)) return;
  const focused = element.contains(document.activeElement) && document.activeElement;
  const row = focused ? focused.closest("[data-key]")?.dataset.key : undefined;
  element.replaceChildren(...fresh.childNodes);
  if (!focused) return;
  const isSame = (each) => identity(each) === identity(focused) && each.closest("[data-key]")?.dataset.key === row;
  [...element.querySelectorAll("a, button, select")].find(isSame)?.focus({ preventScroll: true });
}

export const button = (text, click, kind = "") => h(`button${kind}`, { type: "button", click }, text);
export const card = (title, ...children) => h("section.card", h("h2", title), children);
export const badge = (tone, text) => h(`span.badge.${tone}`, text);
export const field = (title, control) => h("label.field", h("span", title), control);
export const notice = (title, ...more) => h("div.notice", { role: "status" }, h("strong", title), more);
export const loading = () => h("div.notice.loading", { role: "status" }, "Loading…");

export const failure = (error) =>
  h("div.notice.failed", { role: "alert" }, h("strong", "This cannot be shown"), sentence(error.message));

/** A heading that starts with ">" stands over numbers. */
export function table(headings, rows) {
  const heading = (text) => h(text.startsWith(">") ? "th.number" : "th", { scope: "col" }, text.replace(/^>/, ""));
  return h("div.scroll", h("table", h("thead", h("tr", headings.map(heading))), h("tbody", rows)));
}

/** `choices` are pairs of a value and its text. */
export const options = (choices, chosen) =>
  choices.map(([value, text]) => h("option", { value, selected: String(value) === String(chosen) }, text));

export function meter(share, tone, label) {
  return h(`progress.${tone}`, { max: 1, value: share || 0, "aria-label": label });
}

export const count = (number) => number.toLocaleString("en-US");
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

/** Only common words get a capital, as the first word may be a parameter's name. */
export function sentence(text) {
  const capital = text.replace(
    /^(the|there|this|rows?|no|job|another|neighbouring) /,
    (word) => word[0].toUpperCase() + word.slice(1),
  );
  return /[.?]$/.test(text) ? capital : `${capital}.`;
}

/** It never rounds to all or to none. */
export function percent(part, whole) {
  const text = ((100 * part) / whole).toFixed(1);
  if (text === "100.0") return part < whole ? "> 99.9 %" : "100 %";
  return text === "0.0" && part ? "< 0.1 %" : `${text} %`;
}

/** As 2025-03-01 14:05:09.123, by the viewer's clock. */
export function localTime(time) {
  const date = new Date(time);
  return new Date(date - date.getTimezoneOffset() * 60000).toISOString().slice(0, 23).replace("T", " ");
}

export function clock(time) {
  const text = localTime(time).slice(0, 19);
  return text.slice(0, 10) === localTime(Date.now()).slice(0, 10) ? text.slice(11) : text;
}

export function save(blob, name) {
  const href = URL.createObjectURL(blob);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
