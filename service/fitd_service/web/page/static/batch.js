// A batch: how far it is, how its fits ended, and each quantity over its rows.

import { go, query } from "./address.js";
import { Charts, pageLinks } from "./charts.js";
import { badge, card, count, counted, field, fill, h, meter, percent, table } from "./dom.js";
import { verdictBox } from "./fit.js";

function verdict({ batch }, job) {
  const [done, ok] = job.fits_ok == null && batch ? [batch.finished, batch.ok] : [job.fits_done, job.fits_ok];
  const isWhole = job.state === "succeeded";
  const reached = `${count(done)} of ${counted(job.fits_total, "row")} fitted${job.open ? ", and more may come" : ""}`;
  const lines = [!isWhole && reached, job.error, done > ok && `${counted(done - ok, "fit")} not ok`];
  const progress = !isWhole && meter(done / job.fits_total, "busy", "Progress");
  const lead = { failed: "Failed. ", cancelled: "Cancelled. " }[job.state] ?? "";
  const title = done
    ? `${percent(ok, done)} of ${counted(done, "fit")} ok${isWhole || lead ? "" : " so far"}`
    : "No row is fitted";
  const tone = job.state === "failed" ? "bad" : done > ok ? "warn" : isWhole ? "good" : lead ? "idle" : "busy";
  return verdictBox(tone, lead + title + (done || lead ? "" : " yet"), lines, progress);
}

function causes({ causes, finished, ok }, at) {
  const row = (name, number, tone, meaning) =>
    h(
      "tr",
      h("td", name, meaning && h("small", meaning)),
      h("td.share", meter(number / finished, tone, "Share")),
      h("td.number", count(number)),
      h("td.number", percent(number, finished)),
    );
  const link = (cause) => h("a", { href: at({ cause }), "data-stay": true }, cause);
  const rows = [
    row("ok", ok, "good"),
    causes.map(([cause, number, meaning]) => row(link(cause), number, "warn", meaning)),
  ];
  const hint = causes.length > 0 && h("p.quiet", "A fit may have several causes. Choose one to see its worst rows.");
  return card("Outcomes", table(["Cause", "", ">Fits", ">Share"], rows), hint);
}

function worst({ worst, cost }, cause, at) {
  const row = (each) =>
    h(
      "tr",
      h("td", h("a", { href: at({ row: each.row, first: null }) }, `Row ${each.row}`)),
      h("td.number", each.cost),
      h("td", each.causes.length ? badge("warn", each.causes.join(", ")) : badge("good", "Ok")),
    );
  const all = cause && h("p", h("a", { href: at({ cause: null }), "data-stay": true }, "Show all causes"));
  return card(`Worst rows${cause ? `: ${cause}` : ""}`, table(["Row", `>${cost}`, "Verdict"], worst.map(row)), all);
}

function numberForm(name, title, action, attributes, at) {
  const input = h("input", { type: "number", name, ...attributes });
  const submit = (event) => {
    event.preventDefault();
    go(at({ [name]: input.value, first: null }));
  };
  return h("form.filters", { submit }, field(title, input), h("button", action));
}

export function batchBody(source) {
  const at = (changes) => query({ job: source.id, ...source.asked, ...changes });
  const pick = (row) => {
    go(at({ row, first: null }));
    scrollTo(0, 0);
  };
  const [top, tables, pages] = [h("div", { role: "status" }), h("div.pair"), h("div.actions")];
  const charts = new Charts(source.signal, { detail: source.get, pick });
  const controls = h(
    "div.controls",
    numberForm("row", "Row, from 0", "Show its fit", { min: 0, required: true }, at),
    numberForm(
      "width",
      "Map width, in fits",
      "Lay out",
      { min: 1, value: source.asked.width, placeholder: "no map" },
      at,
    ),
    h("p.quiet", "Values of converged fits, without any that the data leave open. Click a point to see its fit."),
  );
  charts.element.classList.add("quantities");
  let drawn = null;
  return {
    element: h("div.stack", top, tables, controls, pages, charts.element),
    async show(view, job) {
      fill(top, verdict(view, job));
      if (view === drawn) return;
      drawn = view;
      controls.hidden = !view.batch;
      fill(tables, view.batch && [causes(view.batch, at), worst(view.batch, source.asked.cause, at)]);
      fill(pages, pageLinks(view.pages, source));
      await charts.show(view.charts);
    },
  };
}
