// One job, followed until it ends: its heading and actions here, and the rest as a fit or as a batch.

import { given, query } from "./address.js";
import { batchBody } from "./batch.js";
import { loadPlotly } from "./charts.js";
import { button, clock, failure, fill, h, loading, save, sentence } from "./dom.js";
import { labelsOf } from "./filters.js";
import { fitBody } from "./fit.js";
import { stateBadge } from "./jobs.js";
import { call, get, poll } from "./service.js";

const hasEnded = (job) => !["queued", "running"].includes(job.state);
const revision = (job) => [hasEnded(job), job.fits_done, job.points, job.points_fitted].join();

export function showJob(main, signal) {
  const { job, ...asked } = given("job", "row", "width", "cause", "first");
  followJob(main, job, asked, signal);
}

/** `onView` hears of each view that is drawn. */
export function followJob(parent, id, asked, signal, onView) {
  const path = `jobs/${encodeURIComponent(id)}`;
  const [heading, problem, content] = [h("div.heading"), h("p.problem", { role: "alert" }), h("div.stack", loading())];
  const source = { id, asked, signal, get: (more) => get(`page/${path}${query({ ...asked, ...more })}`, signal) };
  let [view, body, wait] = [null, null, 100];
  parent.append(heading, problem, content);
  loadPlotly().catch(() => {}); // meanwhile; a chart reports a failure

  const attempt = (action) => async (event) => {
    problem.textContent = "";
    event.target.ariaBusy = true;
    await action().catch((error) => fill(problem, sentence(error.message)));
    event.target.ariaBusy = null;
  };
  const cancel = attempt(async () => {
    if (!confirm("Cancel this job? It cannot be resumed.")) return;
    await call(`v1/${path}/cancel`, { method: "POST", signal });
  });
  const download = (format) =>
    attempt(async () => {
      const rows = asked.row ? { first_fit: asked.row, fits: 1 } : {};
      const response = await call(`v1/${path}/result${query({ format, partial: 1, ...rows })}`, { signal });
      save(await response.blob(), `fitd-${id}${asked.row ? `-row-${asked.row}` : ""}.${format}`);
    });

  const step = async () => {
    let job = view && (await get(`v1/${path}`, signal));
    if (!view || (revision(job) !== revision(view.job) && (hasEnded(job) || Date.now() >= view.due))) {
      view = await source.get();
      job = job && !hasEnded(view.job) ? job : view.job;
      body ??= (job.kind === "batch" && !asked.row ? batchBody : fitBody)(source);
      if (body.element.parentNode !== content) content.replaceChildren(body.element);
      onView?.(view);
    }
    const actions = h(
      "div.actions",
      asked.row && rowLinks(job, asked),
      (view.fit || view.batch) && [button("Download CSV", download("csv")), button("Download JSON", download("json"))],
      !hasEnded(job) && button("Cancel job", cancel, ".danger"),
    );
    fill(heading, title(job, asked), actions);
    await body.show(view, job);
    wait = Math.min(2 * wait, job.points == null ? 2000 : 1000);
    return hasEnded(view.job) ? null : Math.max(wait, Math.min(view.due - Date.now(), 5000));
  };
  poll(signal, step, (error) => content.replaceChildren(failure(error)));
}

function title(job, asked) {
  const what = asked.row ? `Row ${asked.row} of batch` : job.kind === "batch" ? "Batch" : "Fit";
  const chips = labelsOf(job).map((label) => h("a.chip", { href: query({ label }) }, label));
  const about = h("span", `${what} `, h("code", job.id), `, submitted ${clock(job.create_time)}`);
  const state = !asked.row && job.state !== "succeeded" && stateBadge(job);
  return h(
    "div",
    h("h1.model", [...new Set(job.model.split("; "))].join("; ")),
    h("div.chips.quiet", state, about, chips),
  );
}

function rowLinks(job, asked) {
  const link = (text, row) => h("a.button", { href: query({ job: job.id, ...asked, row }) }, text);
  const row = Number(asked.row);
  return [
    link("Whole batch", null),
    row > 0 && link("Previous row", row - 1),
    row + 1 < job.fits_total && link("Next row", row + 1),
  ];
}
