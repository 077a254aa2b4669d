// The filters that the job list and the trend share.

import { go, query } from "./address.js";
import { field, h } from "./dom.js";

export const labelsOf = (job) =>
  Object.entries(job.labels)
    .map(([key, value]) => `${key}=${value}`)
    .sort();

/** A label replaces another of its key, as no job has both. */
export function withLabel(labels, label) {
  return [...labels.filter((each) => each.split("=")[0] !== label.split("=")[0]), label];
}

/** A form for labels, the model and `more`, which goes to the address that it describes. */
export function filterForm(filters, ...more) {
  const label = h("input", { name: "label", placeholder: "key=value", pattern: "[^=]+=.*", title: "key=value" });
  const apply = (event) => {
    event.preventDefault();
    if (!form.reportValidity()) return;
    const labels = label.value ? withLabel(filters.label, label.value) : filters.label;
    go(query({ view: filters.view, ...Object.fromEntries(new FormData(form)), label: labels }));
  };
  const chip = (text) => {
    const href = query({ ...filters, label: filters.label.filter((each) => each !== text), page_token: null });
    return h("a.chip.chosen", { href, "aria-label": `Remove the filter ${text}` }, text);
  };
  const form = h(
    "form.filters",
    { submit: apply, change: (event) => event.target.matches("select, [type=checkbox]") && apply(event) },
    field("Label", label),
    field("Model", h("input", { name: "model", value: filters.model, placeholder: "as listed" })),
    more,
    h("button", "Filter"),
    filters.label.length > 0 && h("div.chips", filters.label.map(chip)),
  );
  return form;
}

export function pager(filters, next) {
  return h(
    "div.actions",
    filters.page_token && h("a.button", { href: query({ ...filters, page_token: null }) }, "Newest"),
    next && h("a.button", { href: query({ ...filters, page_token: next }) }, "Older"),
  );
}
