// The list of jobs.

import { given, query } from "./address.js";
import { badge, clock, count, counted, failure, field, fill, h, loading, notice, options, table } from "./dom.js";
import { filterForm, labelsOf, pager, withLabel } from "./filters.js";
import { get, poll } from "./service.js";

const STATES = ["queued", "running", "succeeded", "failed", "cancelled"];

export function stateBadge(job) {
  const bad = job.fits_ok == null ? 0 : job.fits_done - job.fits_ok;
  if (job.state === "failed") return badge("bad", "Failed");
  if (job.state === "cancelled") return badge("idle", "Cancelled");
  if (job.open) return badge("busy", job.kind === "fit" ? "Live" : "Streaming");
  if (job.state !== "succeeded") return job.state === "queued" ? badge("idle", "Queued") : badge("busy", "Running");
  if (job.fits_ok == null) return badge("idle", "Finished");
  if (!bad) return badge("good", "Ok");
  return badge("warn", job.kind === "fit" ? "Not ok" : `${count(bad)} not ok`);
}

function size(job) {
  if (job.kind === "fit") return job.points == null ? "1 fit" : `scan of ${counted(job.points, "point")}`;
  const all = counted(job.fits_total, "fit");
  if (job.state === "succeeded") return all;
  const bad = job.fits_done - (job.fits_ok ?? job.fits_done);
  return `${count(job.fits_done)} of ${all}${bad ? `, ${count(bad)} not ok` : ""}`;
}

function duration(job) {
  if (!job.finish_time) return "";
  const seconds = (new Date(job.finish_time) - new Date(job.create_time)) / 1000;
  if (seconds < 1) return `${Math.round(1000 * seconds)} ms`;
  return seconds < 120 ? `${seconds.toFixed(1)} s` : `${count(Math.round(seconds / 60))} min`;
}

function row(job, filters) {
  const chip = (label) =>
    h("a.chip", { href: query({ ...filters, label: withLabel(filters.label, label), page_token: null }) }, label);
  return h(
    "tr",
    { "data-key": job.id },
    h("td", stateBadge(job)),
    h(
      "td.model",
      h("a", { href: query({ job: job.id }) }, job.model),
      job.error && job.state === "failed" && h("small", job.error),
    ),
    h("td", h("div.chips", labelsOf(job).map(chip))),
    h("td.number", size(job)),
    h("td.number", clock(job.create_time)),
    h("td.number", duration(job)),
  );
}

function empty(filters) {
  if (query(filters) !== "?") return notice("No job matches", h("a", { href: "./" }, "Show all jobs"));
  return notice("No jobs yet", "They appear here as they are sent.", h("a", { href: "?view=try" }, "Try a fit"));
}

export function showJobs(main, signal) {
  const filters = given("label", "model", "state", "not_ok", "page_token");
  const states = options([["", "any"], ...STATES.map((state) => [state, state])], filters.state);
  const notOk = h("input", { type: "checkbox", name: "not_ok", value: 1, checked: /^(1|true)$/.test(filters.not_ok) });
  const trend = query({ view: "trend", label: filters.label, model: filters.model });
  const list = h("div.jobs", loading());
  main.append(
    h(
      "div.heading",
      h("h1", "Jobs"),
      filters.label.length > 0 && h("a.button", { href: trend }, "Trend of these jobs"),
    ),
    filterForm(filters, field("State", h("select", { name: "state" }, states)), h("label.check", notOk, "Not ok")),
    list,
  );
  const step = async () => {
    const { jobs, next_page_token: next, due } = await get(`page/jobs${query(filters)}`, signal);
    const rows = jobs.map((job) => row(job, filters));
    const headings = ["Verdict", "Model", "Labels", ">Size", ">Submitted", ">Took"];
    fill(list, jobs.length ? h("div.card", table(headings, rows)) : empty(filters), pager(filters, next));
    return Math.max(3000, due - Date.now());
  };
  poll(signal, step, (error) => fill(list, failure(error)));
}
